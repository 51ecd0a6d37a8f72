// The movie. `scene.rows` holds all frames in a file, and only the visible ones when a server sends them.

const MILLISECONDS_A_FRAME = 120
const CLOSE_UP = {linkLengths: 2.2, ofField: 0.01}
const LETTER_DISTANCE = 18
let timer

const planeOf = ({plane}) => plane.labels[plane.active]
const tailOf = ({tails}) => Number(tails.value) || 0
const shownFrame = ({request, rows, frame}) => (request ? rows.tags[1] : frame.value)
const isWaiting = ({request, rows}) => request !== null && String(request.tags) !== String(rows.tags)

/** Ask for the slider's frames, one request at a time, so that a fast drag builds up no queue. */
function ask(scene) {
  const {request, frame} = scene
  if (!request || isWaiting(scene)) return
  request.tags = [Math.max(frame.start, frame.value - tailOf(scene)), frame.value]
}

function draw(scene, changed) {
  ask(scene)
  if (scene.request && changed === scene.frame) return
  const {rows, layers, selection} = scene
  const [table, now, [across, down]] = [rows.data, shownFrame(scene), planeOf(scene)]
  const present = rowsWhere(table.frame, (frame) => frame === now)
  const size = markSize(scene, present.length)
  const mark = (layer, test) =>
    fill(layer, table, present.filter(test), {
      across: (row) => table[across][row],
      down: (row) => table[down][row],
      colour: (row) => table.rank[row] % scene.colours,
      size: () => size,
    })
  fill(layers.frame, table, present)
  mark(layers.detected, (row) => table.id[row] > 0 && table.detection[row] >= 0)
  mark(layers.missed, (row) => table.detection[row] < 0)
  mark(layers.clutter, (row) => table.id[row] === 0)
  mark(layers.ring, (row) => table.id[row] === selection.tags[0] && !scene.focus.tags.length)
  drawTails(scene, now)
  scene.status.text = describe(scene, now, present)
  drawPicture(scene, now)
}

/** Marks shrink where the cells in sight are many. */
function markSize(scene, cells) {
  const [[start, end], {y_range}] = [scene.axes[planeOf(scene)[1]].ends, scene.plot]
  const zoom = Math.max(1, (end - start) / (y_range.start - y_range.end))
  return Math.max(3, Math.min(9, (160 * zoom) / Math.sqrt(cells)))
}

function drawTails(scene, now) {
  const [whole, tail, [across, down]] = [scene.tails.value === "whole", tailOf(scene), planeOf(scene)]
  const table = whole ? scene.paths.data : scene.rows.data
  const age = (row) => now - table.frame[row]
  const isChosen = (row) => table.id[row] === scene.selection.tags[0]
  const strength = scene.focus.tags.length ? 0.4 : 1 // the links under review come first
  const isShown = (previous, row) => previous >= 0 && (whole || (age(row) >= 0 && age(row) < tail))
  fill(scene.layers.tails, {}, rowsWhere(table.previous ?? [], isShown), {
    x0: (row) => table[across][table.previous[row]],
    y0: (row) => table[down][table.previous[row]],
    x1: (row) => table[across][row],
    y1: (row) => table[down][row],
    colour: (row) => table.rank[row] % scene.colours,
    alpha: (row) => strength * (isChosen(row) ? 1 : whole ? 0.6 : 0.95 - (0.65 * age(row)) / tail),
    width: (row) => (isChosen(row) ? 4 : whole ? 1.2 : 1.8),
  })
}

function describe({rows, selection}, now, present) {
  if (now > rows.tags[1]) return "This frame was left out of the file."
  const {id, family} = rows.data
  const cells = present.filter((row) => id[row] > 0)
  const chosen = cells.find((row) => id[row] === selection.tags[0])
  const clutter = (present.length - cells.length).toLocaleString("en")
  const counts = `${counted(cells.length, "cell")}, ${clutter} clutter`
  return chosen === undefined ? counts : `<b>Cell ${id[chosen]}</b> of family ${family[chosen]} · ${counts}`
}

/** Decode the frame's JPEG first, so that one picture replaces the other without a flash. */
async function drawPicture(scene, now) {
  const [table, plane] = [scene.pictures.data, planeOf(scene)]
  const rows = rowsWhere(table.frame, (frame, row) => frame === now && table.plane[row] === plane)
  const images = await Promise.all(rows.map((row) => decode(table.jpeg[row])))
  if (now !== shownFrame(scene) || plane !== planeOf(scene)) return
  fill(scene.layers.picture, table, rows, {image: (_, place) => images[place]})
}

async function decode(jpeg) {
  const bytes = Uint8Array.from(atob(jpeg), (byte) => byte.charCodeAt(0))
  const bitmap = await createImageBitmap(new Blob([bytes]))
  const {width, height} = bitmap
  const context = new OffscreenCanvas(width, height).getContext("2d")
  context.drawImage(bitmap, 0, 0)
  const {Uint32NDArray} = Bokeh.require("core/util/ndarray")
  return new Uint32NDArray(context.getImageData(0, 0, width, height).data.buffer, [height, width])
}

/** Turn to the chosen plane, and frame the links under review or else the whole field. */
function aim(scene) {
  const {plot, layers, axes, focus} = scene
  const [across, down] = planeOf(scene)
  plot.below[0].axis_label.text = axes[across].label
  plot.left[0].axis_label.text = axes[down].label
  const [[left, right], [top, bottom]] = [axes[across].ends, axes[down].ends]
  layers.field.data = {left: [left], right: [right], top: [top], bottom: [bottom]}
  const ends = focus.tags.flatMap((link) => [link.source, link.target])
  plot.tags = [across, down].map((axis) =>
    ends.length ? closeUp(ends.map((end) => end[axis]), axes[axis].ends) : axes[axis].ends,
  )
  fit(scene)
  drawLinks(scene)
  draw(scene)
}

/** Show all of the region in the plot's tags, with a physical length equally long on both axes. */
function fit(scene) {
  const {plot, axes} = scene
  if (!plot.tags.length) return aim(scene)
  if (plot.properties.inner_height.is_unset) return // not yet on the screen
  const sides = [plot.inner_width, plot.inner_height]
  const scales = [...planeOf(scene)].map((axis) => axes[axis].scale)
  const perPixel = Math.max(...plot.tags.map(([low, high], at) => ((high - low) * scales[at]) / sides[at]))
  const [[left, right], [top, bottom]] = plot.tags.map(([low, high], at) =>
    [-1, 1].map((sign) => (low + high + (sign * perPixel * sides[at]) / scales[at]) / 2),
  )
  plot.x_range.setv({start: left, end: right})
  plot.y_range.setv({start: bottom, end: top})
}

/** Keep the user's own zoom when the plot's size changes. */
function keepZoom(scene) {
  const {x_range, y_range} = scene.plot
  scene.plot.tags = [[x_range.start, x_range.end], [y_range.end, y_range.start]]
  draw(scene)
}

function closeUp(positions, [start, end]) {
  const [low, high] = [Math.min(...positions), Math.max(...positions)]
  const reach = Math.max(CLOSE_UP.linkLengths * (high - low), CLOSE_UP.ofField * (end - start)) / 2
  return [(low + high) / 2 - reach, (low + high) / 2 + reach]
}

function drawLinks(scene) {
  const [{layers, focus}, [across, down]] = [scene, planeOf(scene)]
  for (const [layer, chosen] of [[layers.reported, true], [layers.rivals, false]]) {
    fill(layer, {}, focus.tags.filter((link) => link.chosen === chosen), {
      x0: (link) => link.source[across],
      y0: (link) => link.source[down],
      x1: (link) => link.target[across],
      y1: (link) => link.target[down],
    })
  }
  // Each letter lies beyond its end of the first link that has it.
  const ends = focus.tags.flatMap(({source, target}) => [[source, target], [target, source]])
  const firsts = ends.filter(([end], at) => ends.findIndex(([other]) => other.letter === end.letter) === at)
  const angle = ([end, other]) => Math.atan2(end[down] - other[down], end[across] - other[across])
  fill(layers.letters, {}, firsts, {
    across: ([end]) => end[across],
    down: ([end]) => end[down],
    letter: ([end]) => end.letter,
    right: (pair) => LETTER_DISTANCE * Math.cos(angle(pair)),
    below: (pair) => LETTER_DISTANCE * Math.sin(angle(pair)),
  })
}

function zoomOut(scene) {
  scene.focus.tags = []
  aim(scene)
}

function pickCell({plot, layers, selection}, {x, y}) {
  const [across, down] = pixelsPerUnit(plot)
  const ofCells = (name) => [...layers.detected.data[name], ...layers.missed.data[name]]
  const [id, xs, ys] = ["id", "across", "down"].map(ofCells)
  const row = nearest(id.keys(), (row) => Math.hypot((xs[row] - x) * across, (ys[row] - y) * down))
  selection.tags = row === undefined ? [] : [id[row]]
}

function play(scene) {
  const {player, frame} = scene
  clearInterval(timer)
  player.label = player.active ? "Pause" : "Play"
  if (!player.active) return
  if (frame.value === frame.end) frame.value = frame.start
  timer = setInterval(() => {
    if (frame.value === frame.end) player.active = false
    else if (!isWaiting(scene)) frame.value += 1
  }, MILLISECONDS_A_FRAME)
}
