// One rule's pipeline: its statistic against its threshold, each window's stage, and what it did with each sensor.

const chooser = section.querySelector(".moves select")
const followedRule = () => rules[chooser.value]
const STAGE_LANES = about.stages.length ? 1 : 0
const pipelineLanes = STAGE_LANES ? ["stage", ...about.lanes] : about.lanes

/** The share of a bin's windows in which a sensor was heard and not gated out. A shared lane tells only of the gate. */
const percentFused = (rule, lane, bin) =>
  Math.max(100 - percentOf(`silent_${lane}`, bin) - percentOf(`gate_${rule.number}_${lane}`, bin), 0)

/** Where a group of windows has several stages, each gets its share of the lane's height. */
function stageMarks(rule) {
  const marks = []
  const latest = []
  bins.left.forEach((left, bin) => {
    let top = -0.45
    about.stages.forEach(({colour}, stage) => {
      const bottom = top + 0.009 * percentOf(`stage_${rule.number}_${stage}`, bin)
      if (bottom === top) return
      const last = latest[stage]
      if (last?.right === left && last.top === top && last.bottom === bottom) last.right = bins.right[bin]
      else marks.push((latest[stage] = {left, right: bins.right[bin], top, bottom, colour}))
      top = bottom
    })
  })
  return marks
}

/** Above, who was attacked and who isolated. Below, who was fused: an isolated sensor can be, under its compromised law. */
function fateMarks(rule, lane) {
  const y = lane + STAGE_LANES
  const fused = bins.windows.map((windows, bin) => (windows ? percentFused(rule, lane, bin) : 0))
  return [
    ...rectangles(fused, colours.fused, y + 0.1, y + 0.42),
    ...rectangles(bins[`gate_${rule.number}_${lane}`], colours.gated, y + 0.1, y + 0.42),
    ...rectangles(bins[`attacked_${lane}`], colours.attacked, y - 0.42, y + 0.05),
    ...rectangles(bins[`flag_${rule.number}_${lane}`], rule.colour, y - 0.28, y - 0.09),
  ]
}

function entitle(panel, text) {
  const {title} = named.get(panel)
  title.text = new title.text.constructor({text}) // Plain text, which Bokeh never reads as mathematics.
}

function drawStatistic(rule) {
  for (const {number} of rules) named.get(`statistic_${number}`)?.setv({visible: number === rule.number})
  const hasOne = `statistic_${rule.number}` in points
  fill("threshold", hasOne && rule.threshold !== null ? [{y: Math.asinh(rule.threshold)}] : [])
  entitle("statistic", hasOne ? `Detection by ${rule.name}: an alarm above the dashed line` : `${rule.name} has no one statistic`)
}

function drawPipeline() {
  if (!chooser) return
  const rule = followedRule()
  if (named.has("statistic")) drawStatistic(rule)
  entitle("pipeline", `Isolation, gate and fusion by ${rule.name}`)
  fill("pipeline_marks", [...stageMarks(rule), ...about.lanes.flatMap((_, lane) => fateMarks(rule, lane))])
  section.querySelector(".key .isolated i").style.color = rule.colour
}

/** At 0 and at powers of ten, between two heights on the statistic's axis. */
function placeStatisticTicks(low, high) {
  const step = Math.ceil((high - low) / Math.LN10 / 4)
  const powers = [1, 2, 3, 4, 5].map((times) => Math.asinh(10 ** (step * times)))
  named.get("statistic_ticks").ticks = [...powers.map((tick) => -tick), 0, ...powers]
}

const statisticTick = (tick) => numberText(Number(Math.sinh(tick).toPrecision(1)), Infinity)

/** The stages of a bin's windows, as "missed" or "missed in 20%, right in 80%". */
function stageText(rule, bin) {
  const stages = about.stages.map(({name}, stage) => ({name, mark: `stage_${rule.number}_${stage}`}))
  const present = stages.filter(({mark}) => percentOf(mark, bin))
  return present.map(({name, mark}) => (present.length > 1 ? `${name} ${markText(mark, bin)}` : name)).join(", ")
}

function statisticRows(bin) {
  const rule = followedRule()
  const line = points[`statistic_${rule.number}`]
  if (!line) return []
  const text = rangeText(Math.sinh(line[firstPoint(bin)]), Math.sinh(line[lastPoint(bin)]), Infinity)
  const threshold = rule.threshold === null ? "none" : numberText(rule.threshold, Infinity)
  return [{name: "statistic", colour: rule.colour, text}, {name: "threshold", text: threshold}]
}

function pipelineRows(bin) {
  const rule = followedRule()
  const whose = (percent) => about.lanes.filter((_, lane) => percent(lane)).join(", ") || "none"
  const rows = [
    {name: `under ${about.attackWord}`, colour: colours.attacked, text: whose((lane) => percentOf(`attacked_${lane}`, bin))},
    {name: "isolated", colour: rule.colour, text: whose((lane) => percentOf(`flag_${rule.number}_${lane}`, bin))},
    {name: "gated out", colour: colours.gated, text: whose((lane) => percentOf(`gate_${rule.number}_${lane}`, bin))},
    {name: "fused", colour: colours.fused, text: whose((lane) => percentFused(rule, lane, bin))},
  ]
  return STAGE_LANES ? [{name: "stage", text: stageText(rule, bin)}, ...rows] : rows
}
