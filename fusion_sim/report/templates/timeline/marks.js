// What changes as rules are switched on and off: the lines in sight, and the marks in the lanes.

const FAINTEST = 0.3
const SHADES = 5

/** A colour, mixed with white down to a `strength` from 0 to 1. */
function paled(colour, strength) {
  const parts = [1, 3, 5].map((at) => 255 - strength * (255 - parseInt(colour.slice(at, at + 2), 16)))
  return `rgb(${parts.map(Math.round).join(",")})`
}

/** Rectangles for the bins with a percentage above 0. Neighbours of one shade are joined, and the palest come first. */
function rectangles(percentages, colour, top, bottom) {
  const found = []
  percentages?.forEach((percent, bin) => {
    if (!percent) return
    const strength = FAINTEST + ((1 - FAINTEST) * Math.round((percent / 100) * SHADES)) / SHADES
    const last = found.at(-1)
    if (last?.strength === strength && last.right === bins.left[bin]) last.right = bins.right[bin]
    else found.push({left: bins.left[bin], right: bins.right[bin], top, bottom, strength, colour: paled(colour, strength)})
  })
  return found.sort((one, other) => one.strength - other.strength)
}

/** The attack fills the lane. On it lie a stripe for each rule's flags and, at the foot, silence and jamming. */
function sensorMarks(lane) {
  const flagging = alarmingRulesOn()
  const stripe = Math.min(0.56 / flagging.length, 0.25)
  const flags = flagging.flatMap((rule, place) => {
    const top = lane - 0.38 + place * stripe
    return rectangles(bins[`flag_${rule.number}_${lane}`], rule.colour, top, top + 0.6 * stripe)
  })
  return [
    ...rectangles(bins[`attacked_${lane}`], colours.attacked, lane - 0.45, lane + 0.45),
    ...flags,
    ...rectangles(bins[`silent_${lane}`], colours.silent, lane + 0.27, lane + 0.42),
    ...rectangles(bins[`jammed_${lane}`], colours.jammed, lane + 0.27, lane + 0.42),
  ]
}

function drawAlarms() {
  const alarming = alarmingRulesOn()
  const marks = alarming.flatMap((rule, lane) => rectangles(bins[`alarm_${rule.number}`], rule.colour, lane - 0.28, lane + 0.28))
  fill("alarms_marks", marks)
  named.get("alarms").y_range.setv({start: Math.max(alarming.length, 1) - 0.5, end: -0.5})
}

function showRules() {
  const places = about.panels.filter((panel) => panel.startsWith("estimate")).map((_, place) => place)
  const show = (name, visible) => named.get(name)?.setv({visible})
  for (const {number} of rules) {
    show(`error_${number}`, switches[number].checked)
    for (const place of places) {
      show(`estimate_${place}_${number}`, switches[number].checked)
      show(`band_${place}_${number}`, ruleWithBand(place)?.number === number)
    }
  }
  const key = section.querySelector(".key .band")
  const banded = ruleWithBand(0)
  key.hidden = !banded
  key.firstChild.style.color = banded ? named.get(`band_0_${banded.number}`).glyph.fill_color.value : ""
  key.lastChild.textContent = `95% band of ${banded?.name}, by its own variance`
  if (named.has("alarms")) drawAlarms()
  fill("sensors_marks", about.lanes.flatMap((_, lane) => sensorMarks(lane)))
}

/** Whether a sensor's line is drawn as attacked in a bin. One window is enough, as it may hold the group's extreme. */
const isAttacked = (lane, bin) => percentOf(`attacked_${lane}`, bin) > 0
const colourIn = (bin, line) => (isAttacked(line.lane, bin) ? colours.attackedReading : line.colour)

/** What no switch changes. */
function drawBackground() {
  fill("shading", rectangles(bins.attack, colours.attack, 0, 1))
  if (named.has("detail")) {
    fill("detail_marks", rectangles(bins.windows.map((windows) => (windows === 1 ? 100 : 0)), colours.ink, 0, 1))
  }
}

function drawAttackedReadings() {
  if (!named.has("readings")) return
  const attacked = linesOf("readings").map(({column, lane}) => {
    const ys = points[column].slice()
    bins.left.forEach((_, bin) => isAttacked(lane, bin) || ys.fill(NaN, firstPoint(bin), lastPoint(bin) + 1))
    return {xs: drawnX, ys, colour: colours.attackedReading}
  })
  fill("attacked_readings", attacked.filter(({ys}) => ys.some(Number.isFinite)))
}
