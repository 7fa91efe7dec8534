// Vortex lines on a canvas, which turn under the mouse or by the arrow keys.

import { current, note, unpacked } from "./address.js"

const DEGREES_PER_PIXEL = 0.5
const KEYS = { ArrowLeft: [-10, 0], ArrowRight: [10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] }

// Returns the function that takes a frame's strokes. Their points lie within the unit sphere.
export function turnable(canvas) {
  const angle = (name) => (Number.isFinite(Number(current()[name])) ? current() : canvas.dataset)[name]
  let [turn, tilt] = ["turn", "tilt"].map((name) => Number(angle(name)))
  let strokes = []

  function draw() {
    const size = (canvas.width = canvas.height = Math.round(canvas.clientWidth * devicePixelRatio))
    const pen = canvas.getContext("2d")
    const [a, b] = [turn, tilt].map((degrees) => (degrees * Math.PI) / 180)
    const right = [-Math.sin(a), Math.cos(a), 0]
    const up = [-Math.sin(b) * Math.cos(a), -Math.sin(b) * Math.sin(a), Math.cos(b)]
    for (const { colour, width, points } of strokes) {
      const along = (axis, n) => axis[0] * points[n] + axis[1] * points[n + 1] + axis[2] * points[n + 2]
      pen.beginPath()
      for (let n = 0; n < points.length; n += 3) {
        const place = [(size / 2) * (1 + 0.99 * along(right, n)), (size / 2) * (1 - 0.99 * along(up, n))]
        if (Number.isFinite(points[n - 3])) pen.lineTo(...place)
        else pen.moveTo(...place)
      }
      Object.assign(pen, { strokeStyle: colour, lineWidth: width * devicePixelRatio, lineJoin: "round" })
      pen.stroke()
    }
  }

  function move(across, down) {
    turn = (turn - DEGREES_PER_PIXEL * across + 360) % 360
    tilt = Math.max(-90, Math.min(90, tilt + DEGREES_PER_PIXEL * down))
    draw()
  }

  const remember = () => note({ turn, tilt })
  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId))
  canvas.addEventListener("pointermove", (event) => event.buttons && move(event.movementX, event.movementY))
  canvas.addEventListener("pointerup", remember)
  canvas.addEventListener("keydown", (event) => {
    if (!KEYS[event.key]) return
    event.preventDefault()
    move(...KEYS[event.key])
    remember()
  })
  return (given) => {
    strokes = given.map((stroke) => ({ ...stroke, points: unpacked(stroke.points) }))
    draw()
  }
}
