// The body of a Bokeh tick formatter. Bokeh's own rounds a logarithmic tick to a power of ten.
const value = Number(tick.toPrecision(12))
const size = Math.abs(value)
const isNoise = ticks.length > 1 && !logarithmic && size < 1e-9 * Math.abs(ticks[1] - ticks[0])
if (size == 0 || isNoise) return "0"
if (size >= 1e-4 && size < 1e6) return String(value).replace("-", "−")
const [factor, power] = value.toExponential().split("e")
const raised = [...String(Number(power))].map((c) => (c == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c])).join("")
return `${factor == "1" ? "" : `${factor.replace("-", "−")}·`}10${raised}`
