// Changes only what differs, so that the focus, the scrolling and unchanged plots stay.

export function morph(root, html) {
  const template = document.createElement("template")
  template.innerHTML = html
  morphChildren(root, template.content)
}

function morphChildren(parent, wanted) {
  const nodes = [...wanted.childNodes]
  nodes.forEach((node, place) => {
    const old = parent.childNodes[place]
    if (old) morphNode(old, node)
    else parent.append(node)
  })
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove()
}

function morphNode(old, node) {
  if (old.nodeName != node.nodeName || old.name != node.name || old.dataset?.key != node.dataset?.key) {
    return old.replaceWith(node)
  }
  if (old.nodeType != Node.ELEMENT_NODE) {
    if (old.nodeValue != node.nodeValue) old.nodeValue = node.nodeValue
    return
  }
  // A keyed element belongs to a script, and what is being typed to the user.
  const isTyped = old == document.activeElement && old.type == "text"
  if (old.dataset.key || (isTyped && old.defaultValue == node.defaultValue)) return
  const value = node.value
  for (const name of new Set([...old.getAttributeNames(), ...node.getAttributeNames()])) {
    const text = node.getAttribute(name)
    if (name == "open" || text == old.getAttribute(name)) continue
    if (text == null) old.removeAttribute(name)
    else old.setAttribute(name, text)
  }
  morphChildren(old, node)
  if (old.name && old.value != value) old.value = value
}
