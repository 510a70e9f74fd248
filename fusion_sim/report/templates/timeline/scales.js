// What changes with the zoom: the scale of each panel of values, its dots and boxes, and the line that says what is in view.

const PIXELS_A_DOT = 6
const valuePanels = about.panels.filter((panel) => /^(readings|estimate|error|statistic)/.test(panel))

function binsInView() {
  const {start, end} = named.get("time")
  const slack = (end - start) * 1e-6
  return {first: binAt(start + slack), last: binAt(end - slack)}
}

function bandOf(panel) {
  if (panel === "readings") return "range_0"
  const place = panel.split("_")[1]
  const rule = ruleWithBand(place)
  return rule && `band_${place}_${rule.number}`
}

/** Fit the scale to all that is in view, bands included. */
function fitScale(panel, {first, last}) {
  const band = bandOf(panel)
  const columns = linesOf(panel).map(({column}) => points[column].subarray(firstPoint(first), lastPoint(last) + 1))
  if (band) columns.push(...["low", "high"].map((edge) => bins[`${band}_${edge}`].subarray(first, last + 1)))
  if (panel === "error") columns.push([0])
  if (panel === "statistic") columns.push(named.get("threshold").data.y)
  let low = Infinity
  let high = -Infinity
  for (const column of columns) {
    for (const value of column) {
      if (value < low) low = value
      if (value > high) high = value
    }
  }
  if (low > high) return
  const room = 0.06 * high - 0.06 * low || Math.abs(high) / 20 || 1
  named.get(panel).y_range.setv({start: low - room, end: high + room})
  if (panel === "statistic") placeStatisticTicks(low - room, high + room)
}

const pixelsOf = (seconds) => (seconds * SECOND * holder.clientWidth) / (named.get("time").end - named.get("time").start)

/** Seen from close by, a line between the extremes of two groups would pass for values. So groups become boxes. */
let boxed

function chooseLinesOrBoxes() {
  const wanted = about.stride > 1 && pixelsOf(about.stride * about.hop) > PIXELS_A_DOT
  if (wanted === boxed) return
  boxed = wanted
  drawnX = points.x.slice()
  if (boxed) bins.windows.forEach((windows, bin) => windows > 1 && drawnX.fill(NaN, firstPoint(bin), lastPoint(bin) + 1))
  const source = named.get("points")
  source.data = {...source.data, x: drawnX}
  drawAttackedReadings()
}

/** The boxes, and a dot for each value that no line joins to another, or for every value once there is room. */
function drawDotsAndBoxes(panel, {first, last}) {
  const roomy = pixelsOf(about.hop) > PIXELS_A_DOT
  const dots = []
  const boxes = []
  for (const line of linesOf(panel).reverse()) {
    const values = points[line.column]
    const isDrawn = (point) => Number.isFinite(values[point] + drawnX[point])
    for (let bin = first; bin <= last; bin++) {
      const [low, high] = [values[firstPoint(bin)], values[lastPoint(bin)]]
      if (Number.isNaN(low)) continue
      const colour = colourIn(bin, line)
      if (boxed && bins.windows[bin] > 1) {
        boxes.push({left: bins.left[bin], right: bins.right[bin], bottom: low, top: high, colour})
      } else if (roomy || !(low < high || isDrawn(firstPoint(bin) - 1) || isDrawn(lastPoint(bin) + 1))) {
        dots.push({x: points.x[firstPoint(bin)], y: low, colour})
      }
    }
  }
  fill(`${panel}_dots`, dots)
  fill(`${panel}_boxes`, boxes)
}

function sayWhatIsInView({first, last}) {
  const sizes = bins.windows.subarray(first, last + 1)
  const groups = `groups of up to ${digits(about.stride)}`
  let detail = "every window is drawn"
  if (!sizes.some((size) => size > 0)) detail = "no window is stored"
  else if (sizes.some((size) => size > 1)) detail = sizes.includes(1) ? `partly in ${groups} windows` : `in ${groups} windows`
  section.querySelector("[role=status]").textContent = `${spanText(first, last)}: ${detail}.`
}

/** An entry of the list is current while the view is the one that it zooms to. */
function markCurrentEvent() {
  const {start, end} = named.get("time")
  for (const button of eventButtons) {
    const distance = Math.abs(button.dataset.left - start) + Math.abs(button.dataset.right - end)
    button.ariaCurrent = distance < 0.001 * (end - start) && !showsAll() ? "true" : null
  }
}

function rescale() {
  const view = binsInView()
  chooseLinesOrBoxes()
  for (const panel of valuePanels) {
    fitScale(panel, view)
    drawDotsAndBoxes(panel, view)
  }
  sayWhatIsInView(view)
  markCurrentEvent()
  hideTooltip()
}

let awaitedFrame = 0

/** A zoom moves both ends of the axis, so wait for the second. */
function rescaleSoon() {
  cancelAnimationFrame(awaitedFrame)
  awaitedFrame = requestAnimationFrame(rescale)
}
