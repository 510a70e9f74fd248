// Starts Bokeh, and wires the controls to it.

const SCROLL_PAUSE = 400 // Milliseconds.

/** Show `width` of the axis about a `middle`, moved and cut so as to stay within the run. */
function show(middle, width) {
  const time = named.get("time")
  const [first, last] = time.bounds
  const shown = Math.min(Math.max(width, time.min_interval), last - first)
  const start = Math.max(Math.min(middle - shown / 2, last - shown), first)
  time.setv({start, end: Math.min(start + shown, last)})
}

function move({zoom = 1, shift = 0, whole}) {
  const {start, end} = named.get("time")
  show((start + end) / 2 + shift * (end - start), whole === undefined ? zoom * (end - start) : Infinity)
}

function showsAll() {
  const {start, end, bounds} = named.get("time")
  return end - start > 0.999999 * (bounds[1] - bounds[0])
}

function wireControls() {
  for (const box of switches) {
    box.onchange = () => {
      showRules()
      rescale()
    }
  }
  chooser?.addEventListener("change", () => {
    drawPipeline()
    rescale()
  })
  for (const button of section.querySelectorAll(".moves button")) {
    button.onclick = () => move(button.dataset)
  }
  for (const button of eventButtons) {
    const [left, right] = [button.dataset.left, button.dataset.right].map(Number)
    button.onclick = () => show((left + right) / 2, right - left)
  }
}

function wirePointer() {
  for (const type of ["pointermove", "pointerdown"]) holder.addEventListener(type, (event) => (pointer = event), true)
  holder.onpointerleave = (event) => {
    if (event.pointerType === "touch") return // A finger leaves as it taps.
    pointer = undefined
    hideTooltip()
  }
  section.addEventListener("pointerdown", hideTooltip, true)

  // The wheel goes on scrolling a page that it has begun to scroll, or that has nothing more to zoom out to.
  let lastScroll = -Infinity
  addEventListener("scroll", (event) => {
    lastScroll = event.timeStamp
    hideTooltip()
  })
  const scrolls = (event) => event.timeStamp - lastScroll < SCROLL_PAUSE || (event.deltaY > 0 && showsAll())
  holder.addEventListener("wheel", (event) => scrolls(event) && event.stopPropagation(), true)
  // A finger always scrolls it.
  if (matchMedia("(pointer: coarse)").matches) {
    for (const panel of about.panels) named.get(panel).toolbar.active_drag.active = false
  }
}

/** In a notebook the page is in a frame, which should be as high as it is. */
function fitFrame() {
  const frame = window.frameElement
  if (frame?.srcdoc) new ResizeObserver(() => (frame.style.height = `${document.body.offsetHeight}px`)).observe(document.body)
}

/** After 300 ms without a move, Bokeh would take a drag for a long press, which does nothing here. */
function waitForSlowDrags() {
  try {
    Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 60_000
  } catch {
    // Bokeh has no public setting for this, and a later release may keep it elsewhere. Quick drags still work.
  }
}

async function start() {
  waitForSlowDrags()
  await Bokeh.embed.embed_item(models, holder.id)
  for (const model of Bokeh.documents.at(-1).all_models) if (model.name) named.set(model.name, model)
  bins = columnsOf("bins")
  points = columnsOf("points")

  drawBackground()
  showRules()
  drawPipeline()
  rescale()
  wireControls()
  wirePointer()
  fitFrame()
  Object.assign(window.fusionTimeline, {point, rescaleSoon})
}

// The callbacks in panels.py reach the script by this name. Until the data are bound, they have nothing to do.
window.fusionTimeline = {timeTick, statisticTick, laneName, point() {}, rescaleSoon() {}}
section.hidden = false
try {
  await start()
} catch (error) {
  section.replaceChildren("The timeline could not be drawn in this browser.") // Half of one would mislead.
  throw error
}
// The still figures stood in for the timeline until now.
document.getElementById("stills")?.removeAttribute("open")
section.dataset.ready = ""
