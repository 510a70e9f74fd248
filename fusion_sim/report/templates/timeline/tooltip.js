// The values under the pointer. Bokeh's own tooltips cannot follow the switches, or a tap.
// Names go into the page only as `textContent`, so they are never read as HTML.

const MOST_READINGS = 12
const tooltip = section.querySelector(".tooltip")
let pointer // Its last event, while it is over the panels.
let pointedLane

function heightOf(panel) {
  const {start, end} = named.get(panel).y_range
  return end - start
}

function valueText(panel, column, bin) {
  return rangeText(points[column][firstPoint(bin)], points[column][lastPoint(bin)], heightOf(panel))
}

function bandText(panel, band, bin) {
  return rangeText(bins[`${band}_low`][bin], bins[`${band}_high`][bin], heightOf(panel))
}

/** The sensors' lines, from the one nearest to `y`. */
function nearestFirst(bin, y) {
  const distance = ({column}) => {
    const outside = Math.max(points[column][firstPoint(bin)] - y, y - points[column][lastPoint(bin)], 0)
    return Number.isNaN(outside) ? Number.MAX_VALUE : outside
  }
  return linesOf("readings").sort((one, other) => distance(one) - distance(other))
}

function readingRows(bin, y) {
  const lines = nearestFirst(bin, y).slice(0, MOST_READINGS)
  emphasise(lines[0]?.lane)
  const rows = lines.sort((one, other) => one.lane - other.lane).map((line) => ({
    name: line.name,
    colour: colourIn(bin, line),
    bold: line.lane === pointedLane,
    text: valueText("readings", line.column, bin),
  }))
  return [...rows, {name: "all sensors", text: bandText("readings", "range_0", bin)}]
}

function valueRows(panel, bin) {
  return linesOf(panel).map(({column, name, colour, number}) => {
    const band = `${panel.replace("estimate", "band")}_${number}`
    const hasBand = bins.windows[bin] === 1 && Number.isFinite(bins[`${band}_low`]?.[bin])
    const abstained = percentOf(`abstained_${number}`, bin)
    let text = valueText(panel, column, bin)
    if (hasBand) text += ` (${bandText(panel, band, bin)})`
    if (abstained) text += abstained === 100 ? ", abstained" : `, abstained ${markText(`abstained_${number}`, bin)}`
    const stage = panel === "error" && stageText({number}, bin)
    return {name, colour, text: stage ? `${text}; ${stage}` : text}
  })
}

function sensorRows(bin, y) {
  const lane = Math.min(Math.max(Math.round(y), 0), about.lanes.length - 1)
  const hasMean = `mean_${lane}` in points
  emphasise(hasMean ? lane : undefined)
  const states = ["attacked", "jammed", "silent"].filter((state) => percentOf(`${state}_${lane}`, bin))
  return [
    {name: about.lanes[lane], text: hasMean ? valueText("readings", `mean_${lane}`, bin) : ""},
    ...states.map((state) => ({
      name: state === "attacked" ? `under ${about.attackWord}` : state,
      colour: colours[state],
      text: markText(`${state}_${lane}`, bin),
    })),
    ...alarmingRulesOn().map(({name, colour, number}) => ({
      name: `flagged by ${name}`,
      colour,
      text: markText(`flag_${number}_${lane}`, bin),
    })),
  ]
}

function rowsOf(panel, bin, y) {
  if (!bins.windows[bin]) return [{name: "No window is stored here.", text: ""}]
  if (panel === "detail") return []
  if (panel === "readings") return readingRows(bin, y)
  if (panel === "sensors") return sensorRows(bin, y)
  if (panel === "statistic") return statisticRows(bin)
  if (panel === "pipeline") return pipelineRows(bin)
  if (panel !== "alarms") return valueRows(panel, bin)
  return alarmingRulesOn().map(({name, colour, number}) => ({name, colour, text: markText(`alarm_${number}`, bin)}))
}

/** Draw one sensor's line thickly or, with no `lane`, none. */
function emphasise(lane) {
  if (lane === pointedLane) return
  pointedLane = lane
  fill("pointed_reading", lane === undefined ? [] : [{xs: drawnX, ys: points[`mean_${lane}`], colour: colours.pointedReading}])
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), {textContent: text})
}

function rowElement({name, colour, text, bold}) {
  const label = element("span", name)
  if (bold) label.style.fontWeight = "bold"
  if (colour) {
    const swatch = Object.assign(element("i", ""), {className: "block"})
    swatch.style.color = colour
    label.prepend(swatch)
  }
  const row = element("div", "")
  row.append(label, element("span", text))
  return row
}

/** Beside the pointer, and within the screen. */
function placeTooltip() {
  const gap = 14
  const {clientWidth, clientHeight} = document.documentElement
  Object.assign(tooltip.style, {left: 0, top: 0})
  const {width, height} = tooltip.getBoundingClientRect()
  const fitsRight = pointer.clientX + gap + width <= clientWidth
  const left = fitsRight ? pointer.clientX + gap : pointer.clientX - gap - width
  const fitsBelow = pointer.clientY + gap + height <= clientHeight
  const top = fitsBelow ? pointer.clientY + gap : pointer.clientY - gap - height
  Object.assign(tooltip.style, {left: `${Math.max(left, 0)}px`, top: `${Math.max(top, 0)}px`})
}

function hideTooltip() {
  tooltip.hidden = true
  emphasise()
}

function point(panel, x, y) {
  const {start, end} = named.get("time")
  if (!(x >= start && x <= end) || !pointer) return hideTooltip()
  if (panel !== "readings" && panel !== "sensors") emphasise()
  const bin = binAt(x)
  const windows = bins.windows[bin]
  const title = spanText(bin, bin) + (windows > 1 ? `, ${digits(windows)} windows` : "")
  tooltip.replaceChildren(element("strong", title), ...rowsOf(panel, bin, y).map(rowElement))
  tooltip.hidden = false
  placeTooltip()
}
