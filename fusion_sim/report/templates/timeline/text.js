// Times and numbers as text. The axis is in seconds or, for a log with dates, in milliseconds.

const SECOND = about.clockChanges ? 1000 : 1
const DAY = 86400 * SECOND

const digits = (value, options) => value.toLocaleString("en-US", options).replace("-", "−")

/** What a log's own clock showed, as "2004-03-01 12:00:00.000", with any change to or from summer time. */
function clockText(x) {
  const change = about.clockChanges.findLast((change) => change.position <= x) ?? about.clockChanges[0]
  return new Date(Math.round(x + change.shift)).toISOString().slice(0, -1).replace("T", " ")
}

function timeText(x) {
  return about.clockChanges ? clockText(x).replace(".000", "") : digits(x, {maximumSignificantDigits: 15})
}

/** The time that some bins cover. Sliding windows reach beyond the hop at which they are drawn. */
function spanText(first, last) {
  const beyond = ((about.window - about.hop) / 2) * SECOND
  const [start, end] = [bins.left[first] - beyond, bins.right[last] + beyond].map((x) => timeText(Number(x.toFixed(9))))
  if (!about.clockChanges) return `${start} to ${end} s`
  return `${start} to ${end.replace(start.slice(0, 11), "")}`
}

function timeTick(x, ticks) {
  if (!about.clockChanges) return timeText(Number(x.toFixed(9)))
  const step = ticks.length > 1 ? ticks[1] - ticks[0] : 0
  const [date, time] = clockText(x).split(" ")
  // The ticks of whole days keep to the clock that the log began with.
  if (step >= DAY) return new Date(x).toISOString().slice(0, 10)
  const length = step >= 60 * SECOND ? 5 : step >= SECOND ? 8 : 12
  return `${time.slice(0, length)}\n${date}`
}

/** With enough figures to tell apart the values in a panel that is `height` high. */
function numberText(value, height) {
  const figures = Math.min(Math.max(Math.ceil(Math.log10(Math.abs(value) / height)) + 4, 4), 15)
  const plain = value === 0 || (Math.abs(value) > 1e-5 && Math.abs(value) < 1e12)
  return digits(value, {maximumSignificantDigits: figures, notation: plain ? "standard" : "scientific"})
}

function rangeText(low, high, height) {
  if (Number.isNaN(low)) return "none"
  return low === high ? numberText(low, height) : `${numberText(low, height)} to ${numberText(high, height)}`
}

/** Whether a bin has a mark or, for a group of windows, how many of them do. */
function markText(mark, bin) {
  const percent = percentOf(mark, bin)
  if (percent === 0) return "no"
  if (percent === 100) return "yes"
  return percent === 1 ? "in 1% or fewer" : `in ${percent}%`
}

/** A name cut in the middle or, where that would make it look like one of the `others`, around where they differ. */
function shortened(name, others, most) {
  const cut = (letters) => [...letters.slice(0, most / 2), "…", ...letters.slice(1 - most / 2)].join("")
  const letters = [...name]
  if (letters.length <= most) return name
  const twin = others.find((other) => other !== name && cut([...other]) === cut(letters))
  if (!twin) return cut(letters)
  const from = letters.findIndex((letter, at) => letter !== [...twin][at]) - most / 2
  return `…${letters.slice(Math.max(from, 0), from + most - 2).join("")}…`
}

function laneName(panel, lane) {
  const names = {alarms: alarmingRulesOn().map((rule) => rule.name), sensors: about.lanes, pipeline: pipelineLanes}[panel]
  return shortened(names[lane] ?? "", names, holder.clientWidth < 500 ? 12 : 18)
}
