// The address is the whole state. This shows the view that it names, and follows the catalog.

import { current, post, visit } from "./address.js"
import { morph } from "./morph.js"
import { attachPlayer } from "./player.js"
import { drawPlots } from "./plots.js"

const MILLISECONDS_BETWEEN_PULSES = 1000
const MILLISECONDS_FOR_A_PULSE = 10000
const root = document.getElementById("view")
const banner = document.getElementById("banner")
// These change without the server, and so are never in its answer.
const isOfTheBrowser = (key) => /^(zoom\d+|frame|turn|tilt)$/.test(key)
let shownVersion = null
let answeredAt = new Date()
let pending = null

function report(error) {
  document.body.classList.toggle("lost", Boolean(error))
  banner.hidden = !error
  if (!error) answeredAt = new Date()
  else if (error.isRefusal) banner.textContent = error.message
  else {
    const time = answeredAt.toLocaleTimeString()
    banner.textContent = `The server does not answer, so this page is as it was at ${time}. It carries on when the server is back.`
  }
}

async function show({ isRefresh = false } = {}) {
  pending?.abort()
  const request = (pending = new AbortController())
  document.body.classList.toggle("busy", !isRefresh)
  try {
    const asked = Object.entries(current()).filter(([key]) => !isOfTheBrowser(key) && key != "token")
    const view = await (await post("view", Object.fromEntries(asked), request.signal)).json()
    if (pending != request) return
    const own = Object.entries(current()).filter(([key]) => isOfTheBrowser(key))
    const query = String(new URLSearchParams({ ...view.address, ...Object.fromEntries(own) }))
    history.replaceState(null, "", query ? `?${query}` : location.pathname)
    document.title = view.title
    shownVersion = view.version
    morph(root, view.html)
    await drawPlots(root, view.plots, isRefresh)
    attachPlayer(root.querySelector(".player"))
    report(null)
  } catch (error) {
    if (pending != request) return
    shownVersion = null // so that the next pulse tries again
    report(error)
  } finally {
    if (pending == request) {
      pending = null
      document.body.classList.remove("busy")
    }
  }
}

async function pulse() {
  try {
    const answer = await post("pulse", {}, AbortSignal.timeout(MILLISECONDS_FOR_A_PULSE))
    const { version } = await answer.json()
    if (version == shownVersion) report(null)
    else if (!pending) show({ isRefresh: true })
  } catch (error) {
    report(error)
  }
  setTimeout(pulse, MILLISECONDS_BETWEEN_PULSES)
}

// A control changes its own key, and empties those that it says depend on it.
function change(control) {
  const values = { ...current(), [control.name]: control.value }
  const cleared = new RegExp(`^(${control.dataset.clears ?? "zoom\\d+|from|point"})$`)
  const kept = Object.entries(values).filter(([key]) => key == control.name || !cleared.test(key))
  visit(Object.fromEntries(kept))
}

async function download() {
  try {
    const link = document.createElement("a")
    link.href = URL.createObjectURL(await (await post("csv", current())).blob())
    link.download = "runs.csv"
    link.click()
  } catch (error) {
    report(error)
  }
}

root.addEventListener("change", ({ target }) => target.name && change(target))
root.addEventListener("click", (event) => {
  if (event.target.closest(".download")) return download()
  const link = event.target.closest("a[href^='?']") ?? event.target.closest("tr.run")?.querySelector("a")
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return
  event.preventDefault()
  const values = Object.fromEntries(new URL(link.href).searchParams)
  const own = Object.entries(current()).filter(([key]) => isOfTheBrowser(key))
  const stays = link.classList.contains("stays")
  visit(stays ? { ...values, ...Object.fromEntries(own) } : values)
  if (!stays) scrollTo(0, 0)
})
addEventListener("popstate", () => show())
show().then(pulse)
