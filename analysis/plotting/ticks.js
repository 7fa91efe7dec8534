// The body of a Bokeh ticker for a logarithmic axis. Bokeh's own turns linear under two decades.
const low = Math.min(cb_data.start, cb_data.end)
const high = Math.max(cb_data.start, cb_data.end)
if (!(low > 0 && Number.isFinite(high) && high > low)) return []
const decades = Math.log10(high / low)
const ticks = []
if (decades < 0.5) {
  const rough = (high - low) / 5
  const power = 10 ** Math.floor(Math.log10(rough))
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.8 * rough)
  for (let n = Math.ceil(low / step); n * step <= high && ticks.length < 12; n++) ticks.push(n * step)
  return ticks
}
const factors = decades < 1 ? [1, 1.5, 2, 3, 5, 7] : decades < 2.5 ? [1, 2, 5] : [1]
const stride = Math.ceil(decades / 7)
for (let power = stride * Math.floor(Math.log10(low) / stride); 10 ** power <= high; power += stride) {
  ticks.push(...factors.map((factor) => factor * 10 ** power))
}
return ticks.filter((tick) => tick >= low && tick <= high)
