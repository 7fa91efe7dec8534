// Plays a run's frames, by putting the server's numbers into the plots that are already there.

import { current, note, post, unpacked } from "./address.js"
import { turnable } from "./lines.js"
import { figureIn } from "./plots.js"

const MILLISECONDS_FOR_A_FILM = 10000

export function attachPlayer(player) {
  if (!player || player.dataset.attached) return
  player.dataset.attached = "yes"
  const slider = player.querySelector(".time")
  const button = player.querySelector(".play")
  const output = player.querySelector("output")
  const canvas = player.querySelector("canvas.lines")
  const showStrokes = canvas && turnable(canvas)
  const address = current()
  const pause = Math.min(500, Math.max(40, MILLISECONDS_FOR_A_FILM / (Number(slider.max) + 1)))
  let loading = null
  let turn = 0 // of playing; a new one ends the last

  // A dragged slider asks faster than the server answers, so only its last place counts.
  async function catchUp() {
    while (player.isConnected && player.dataset.frame != slider.value) {
      const place = slider.value
      const frame = await (await post("frame", { ...address, frame: place })).json()
      if (showStrokes) showStrokes(frame.strokes)
      else player.querySelectorAll("figure").forEach((figure, n) => fill(figure, frame.plots[n]))
      output.textContent = frame.time
      player.dataset.frame = place
    }
  }

  function load() {
    const failed = (error) => {
      output.textContent = error.isRefusal ? error.message : "The server does not answer."
      stop()
    }
    return (loading ??= catchUp().catch(failed).finally(() => (loading = null)))
  }

  function stop() {
    turn++
    button.textContent = "Play"
    if (player.isConnected) note({ frame: Number(slider.value) || "" })
  }

  async function play() {
    const own = ++turn
    button.textContent = "Pause"
    while (own == turn && player.isConnected) {
      slider.value = (Number(slider.value) + 1) % (Number(slider.max) + 1)
      await Promise.all([load(), new Promise((resume) => setTimeout(resume, pause))])
      if (own == turn && slider.value == slider.max) stop()
    }
  }

  button.addEventListener("click", () => (button.textContent == "Play" ? play() : stop()))
  slider.addEventListener("input", load)
  slider.addEventListener("change", stop)
  slider.value = address.frame ?? 0
  load()
}

function fill(element, frame) {
  element.querySelector("figcaption").textContent = frame.title
  for (const { tags, data_source: source } of figureIn(element.querySelector(".plot")).renderers) {
    const layer = frame.layers[tags[0]]
    if (tags[0] == "image") {
      source.data.image[0].set(unpacked(frame.image))
      source.change.emit()
    } else if (layer) source.data = { x: unpacked(layer.x), y: unpacked(layer.y) }
  }
}
