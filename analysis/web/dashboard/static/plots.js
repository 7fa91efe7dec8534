// Bokeh's plots on the page: their zoom, their shape, and clicks on their points.

import { current, note, visit } from "./address.js"

const TALLEST_FRAME = 410
const drawn = new Map()

export const figureIn = (element) => drawn.get(element)?.view.model

export async function drawPlots(root, items, isRefresh) {
  for (const [element, { view, views }] of drawn) {
    if (element.isConnected) continue
    drawn.delete(element)
    Bokeh.documents.splice(Bokeh.documents.indexOf(view.model.document), 1)
    views.clear()
  }
  const elements = [...root.querySelectorAll(".plot")]
  await Promise.all(
    elements.map(async (element, place) => {
      const isNew = !element.dataset.drawn
      element.dataset.drawn ||= "begun"
      if (isNew) await draw(element, items[element.dataset.key], `zoom${place}`)
      if (drawn.has(element) && (isNew || !isRefresh)) restoreZoom(figureIn(element), `zoom${place}`)
      if (isNew) element.dataset.drawn = "done"
    }),
  )
}

async function draw(element, item, zoom) {
  const views = await Bokeh.embed.embed_item(item, element)
  const view = views.roots.find((root) => root.model.x_range)
  const figure = view.model
  drawn.set(element, { view, views })
  figure.tags = [ranges(figure)]
  if (element.dataset.shape) {
    await view.ready
    giveShape(element, view.frame.bbox, Number(element.dataset.shape))
  }
  figure.on_event("rangesupdate", () => {
    const isWhole = String(ranges(figure)) == String(figure.tags[0])
    note({ [zoom]: isWhole ? "" : ranges(figure).map((end) => Number(end.toPrecision(7))).join("_") })
  })
  figure.on_event("tap", () => openPoint(figure))
}

function ranges({ x_range, y_range }) {
  return [x_range.start, x_range.end, y_range.start, y_range.end]
}

function restoreZoom(figure, zoom) {
  const typed = (current()[zoom] ?? "").split("_").map(Number)
  const ends = typed.length == 4 && typed.every(Number.isFinite) ? typed : figure.tags[0]
  figure.x_range.setv({ start: ends[0], end: ends[1] })
  figure.y_range.setv({ start: ends[2], end: ends[3] })
}

// The axes take their room first, so the frame can only be measured afterwards.
function giveShape(element, frame, shape) {
  const width = Math.min(frame.width, TALLEST_FRAME / shape)
  const { clientWidth, clientHeight } = element
  element.style.width = `${clientWidth + width - frame.width}px`
  element.style.height = `${clientHeight + width * shape - frame.height}px`
}

// The point under the mouse is the one that hovering has found.
function openPoint(figure) {
  for (const { data_source: source } of figure.renderers) {
    const run = source?.data.run?.[source.inspected.indices[0]]
    if (run && current().page == "explorer") return visit({ ...current(), point: run, from: "" })
  }
}
