// What the other parts share. They are joined into one module, in the order that timeline.html gives.

const section = document.getElementById("timeline")
const holder = document.getElementById("timeline-panels")
const {about, models} = JSON.parse(document.getElementById("timeline-data").textContent)
const {colours} = about
const switches = section.querySelectorAll(".rules input")
const eventButtons = section.querySelectorAll(".events button")
const rules = about.rules.map((rule, number) => ({...rule, number}))

// Once Bokeh has started: its models by name, and the columns that sources.py describes.
const named = new Map()
let bins, points
// Where the lines' points are drawn: `points.x`, but NaN in groups of windows while these are shown as boxes.
let drawnX

const rulesOn = () => rules.filter((rule) => switches[rule.number].checked)
const alarmingRulesOn = () => rulesOn().filter((rule) => rule.alarms)

/** Several bands would hide each other, so a panel has that of the first rule that is on and gives one. */
const ruleWithBand = (place) => rulesOn().find((rule) => `band_${place}_${rule.number}_low` in bins)

/** The bin that holds a place on the time axis, or else the nearest. */
function binAt(x) {
  let low = 0
  let high = bins.left.length - 1
  while (low < high) {
    const middle = Math.ceil((low + high) / 2)
    if (bins.left[middle] <= x) low = middle
    else high = middle - 1
  }
  return low
}

const firstPoint = (bin) => bins.first_point[bin]
const lastPoint = (bin) => (bins.first_point[bin + 1] ?? points.x.length) - 1

/** The percentage of a bin's windows that have a mark. A mark that no window has, has no column. */
const percentOf = (mark, bin) => bins[mark]?.[bin] ?? 0

/** The lines of a panel of values that are in sight, each with its column, name and colour. */
function linesOf(panel) {
  if (panel === "readings") {
    const lines = about.lanes.map((name, lane) => ({column: `mean_${lane}`, name, colour: colours.reading, lane}))
    return lines.filter((line) => line.column in points)
  }
  const shown = panel === "statistic" ? [followedRule()] : rulesOn()
  const lines = shown.map((rule) => ({...rule, column: `${panel}_${rule.number}`}))
  const truth = {column: `${panel.replace("estimate", "truth")}_0`, name: "truth", colour: colours.ink}
  return (panel.startsWith("estimate") ? [truth, ...lines] : lines).filter((line) => line.column in points)
}

/** As plain arrays, since Bokeh's own give a `subarray` all of their values. */
function columnsOf(source) {
  const columns = Object.entries(named.get(source).data)
  return Object.fromEntries(columns.map(([name, values]) => [name, new Float64Array(values)]))
}

/** Bokeh's columns, from rows. */
function fill(source, rows) {
  const model = named.get(source)
  model.data = Object.fromEntries(Object.keys(model.data).map((key) => [key, rows.map((row) => row[key])]))
}
