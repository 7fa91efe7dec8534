// The query of the page's address, and requests to the server.

export function current() {
  return Object.fromEntries(new URLSearchParams(location.search))
}

function queryOf(values) {
  return `?${new URLSearchParams(Object.entries(values).filter(([, value]) => value !== ""))}`
}

// A new entry in the history, which Back leaves again.
export function visit(values) {
  history.pushState(null, "", queryOf(values))
  dispatchEvent(new PopStateEvent("popstate"))
}

// For what changes all the time, such as a zoom. It replaces the present entry.
export function note(changes) {
  history.replaceState(null, "", queryOf({ ...current(), ...changes }))
}

export async function post(name, values, signal) {
  const answer = await fetch(name, { method: "POST", body: new URLSearchParams(values), signal })
  if (answer.ok) return answer
  // Any other answer is a proxy's, which cannot reach the server.
  const isRefusal = answer.headers.get("Content-Type")?.startsWith("text/plain") && answer.status < 500
  throw Object.assign(new Error(await answer.text()), { isRefusal })
}

export function unpacked(text) {
  return new Float64Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer)
}
