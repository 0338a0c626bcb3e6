// The scene of a network: people as dots, over the links of each layer. See scenes.js for what a scene is.

import { label } from "./scenes.js"

const INK = "#1c2733"
const NAMED = 26  // pixels from one person to the next, from which their names are written

export class Network {
  constructor({ points, names, dot, layers, states, infectious }) {
    Object.assign(this, { names, dot, states, infectious, layers: layers.map((layer) => ({ ...layer, factor: 1 })) })
    const given = new Float32Array(points), margin = 2 * dot
    ;[this.x, this.y] = [given.filter((_, at) => at % 2 == 0), given.filter((_, at) => at % 2).map((y) => -y)]
      .map((values) => { const least = Math.min(...values); return values.map((value) => value - least + margin) })
    ;[this.width, this.height] = [this.x, this.y].map((values) => Math.max(...values) + margin)
    // Cases are drawn last, so that nobody hides them.
    this.order = [...states.keys()].sort((a, b) => infectious.includes(a) - infectious.includes(b))
    this.sheet = document.createElement("canvas")
  }

  take(frame) {
    this.people = new Uint16Array(frame.people)
    frame.layers.forEach((layer, index) => {
      if (layer.pairs || layer.factor != this.layers[index].factor) this.sheetView = null
      Object.assign(this.layers[index], layer)
    })
  }

  paint(index, state) { this.people[index] = state }

  reach(scale) { return Math.max(0.7 * this.dot, 6 / scale) }

  at(x, y, scale) {
    let index = -1, within = this.reach(scale)
    this.x.forEach((own, at) => {
      const distance = Math.hypot(own - x, this.y[at] - y)
      if (distance < within) [index, within] = [at, distance]
    })
    return index < 0 || !this.people ? null : { index, state: this.people[index], person: this.names[index] }
  }

  // The people whom a stroke passes over.
  along([x, y], [toX, toY], scale) {
    const across = toX - x, down = toY - y, length = across ** 2 + down ** 2 || 1
    return [...this.x.keys()].filter((at) => {
      const part = Math.min(Math.max(((this.x[at] - x) * across + (this.y[at] - y) * down) / length, 0), 1)
      return Math.hypot(x + part * across - this.x[at], y + part * down - this.y[at]) < this.reach(scale)
    })
  }

  draw(context, scale, spot) {
    if (!this.people) return
    const { canvas } = context, view = context.getTransform()
    const key = `${view} ${canvas.width} ${canvas.height}`
    if (this.sheetView != key) this.drawLinks(canvas, view, scale)
    this.sheetView = key
    context.save()
    context.resetTransform()
    context.drawImage(this.sheet, 0, 0)
    context.restore()
    if (spot) this.point(context, scale, spot)
    Object.assign(context, { strokeStyle: "#00000070", lineWidth: Math.min(this.dot / 12, 1 / scale) })
    for (const state of this.order) {
      const radius = this.dot / 2 * (this.infectious.includes(state) ? 1.3 : 1)
      context.fillStyle = this.states[state].colour
      this.people.forEach((own, at) => {
        if (own != state) return
        context.beginPath()
        context.arc(this.x[at], this.y[at], radius, 0, 2 * Math.PI)
        context.fill()
        if (radius * scale > 3) context.stroke()
      })
    }
    if (scale * 0.75 < NAMED) return
    this.names.forEach((name, at) => {
      const { x, y } = view.transformPoint({ x: this.x[at], y: this.y[at] })
      if (x < 0 || y < 0 || x > canvas.width || y > canvas.height) return
      label(context, scale, name.length > 16 ? `${name.slice(0, 15)}…` : name, this.x[at], this.y[at] + this.dot / 2, "center")
    })
  }

  // Links cost most to draw and seldom change, so they are kept on a sheet of their own.
  drawLinks({ width, height }, view, scale) {
    const context = Object.assign(this.sheet, { width, height }).getContext("2d")
    context.setTransform(view)
    context.lineWidth = Math.min(Math.max(this.dot * scale / 6, 0.6), 2) / scale
    for (const { colour, pairs, shades, factor } of this.layers) {
      const ends = new Uint16Array(pairs)
      context.strokeStyle = colour
      new Uint8Array(shades).forEach((shade, link) => {
        context.globalAlpha = Math.min(0.8 * shade / 255 * factor ** 0.7, 1)
        if (context.globalAlpha > 0.005) this.line(context, ends[2 * link], ends[2 * link + 1])
      })
    }
  }

  line(context, one, other) {
    context.beginPath()
    context.moveTo(this.x[one], this.y[one])
    context.lineTo(this.x[other], this.y[other])
    context.stroke()
  }

  // Ring the person under the pointer, and bring out their links.
  point(context, scale, spot) {
    context.lineWidth = 1.5 / scale
    for (const { colour, pairs, factor } of this.layers) {
      context.strokeStyle = colour
      new Uint16Array(pairs).forEach((end, at, ends) => factor && end == spot.index && this.line(context, end, ends[at ^ 1]))
    }
    context.strokeStyle = INK
    context.beginPath()
    context.arc(this.x[spot.index], this.y[spot.index], 0.65 * this.dot + 2 / scale, 0, 2 * Math.PI)
    context.stroke()
  }
}
