// What changes with the zoom: the scale of each panel of values, its dots, and the line that says what is in view.

const PIXELS_A_DOT = 6
const valuePanels = about.panels.filter((panel) => /^(readings|estimate|error)/.test(panel))

function binsInView() {
  const {start, end} = named.get("time")
  const slack = (end - start) * 1e-6
  return {first: binAt(start + slack), last: binAt(end - slack)}
}

function bandOf(panel) {
  if (panel === "readings") return "range_0"
  const place = panel.split("_")[1]
  return ruleWithBand(place) && `band_${place}_${ruleWithBand(place).number}`
}

/** Fit the scale to all that is in view, bands included. */
function fitScale(panel, {first, last}) {
  const band = bandOf(panel)
  const columns = linesOf(panel).map(({column}) => points[column].subarray(firstPoint(first), lastPoint(last) + 1))
  if (band) columns.push(...["low", "high"].map((edge) => bins[`${band}_${edge}`].subarray(first, last + 1)))
  let low = panel === "error" ? 0 : Infinity
  let high = panel === "error" ? 0 : -Infinity
  for (const column of columns) {
    for (const value of column) {
      if (value < low) low = value
      if (value > high) high = value
    }
  }
  if (low > high) return
  const room = 0.06 * high - 0.06 * low || Math.abs(high) / 20 || 1
  named.get(panel).y_range.setv({start: low - room, end: high + room})
}

/** A dot for each value that no line joins to another, and for every value once there is room. */
function drawDots(panel, {first, last}) {
  const roomy = (last - first + 1) * PIXELS_A_DOT < holder.clientWidth
  const dots = []
  for (const {column, colour, lane} of linesOf(panel).reverse()) {
    const values = points[column]
    for (let bin = first; bin <= last; bin++) {
      const lonely = !Number.isFinite(values[firstPoint(bin) - 1]) && !Number.isFinite(values[lastPoint(bin) + 1])
      if (!(roomy || lonely) || Number.isNaN(values[firstPoint(bin)])) continue
      const shown = mostlyAttacked(lane, bin) ? colours.attackedReading : colour
      for (let point = firstPoint(bin); point <= lastPoint(bin); point++) {
        dots.push({x: points.x[point], y: values[point], colour: shown})
      }
    }
  }
  fill(`${panel}_dots`, dots)
}

function sayWhatIsInView({first, last}) {
  const sizes = bins.windows.subarray(first, last + 1)
  const groups = `groups of up to ${digits(about.stride)}`
  let detail = "every window is drawn"
  if (!sizes.some((size) => size > 0)) detail = "the log has a gap"
  else if (sizes.some((size) => size > 1)) detail = sizes.includes(1) ? `partly in ${groups} windows` : `in ${groups} windows`
  section.querySelector("[role=status]").textContent = `${spanText(first, last)}: ${detail}.`
}

function rescale() {
  const view = binsInView()
  for (const panel of valuePanels) {
    fitScale(panel, view)
    drawDots(panel, view)
  }
  sayWhatIsInView(view)
}

let awaitedFrame = 0

/** A zoom moves both ends of the axis, so wait for the second. */
function rescaleSoon() {
  cancelAnimationFrame(awaitedFrame)
  awaitedFrame = requestAnimationFrame(rescale)
}
