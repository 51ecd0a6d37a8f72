// The movie. `scene.rows` holds all frames in a file, and only the visible ones when a server sends them.

const MILLISECONDS_A_FRAME = 120
const CLOSE_UP = {linkLengths: 3, ofField: 0.3, spacings: 4}
const LETTER_DISTANCE = 18
let timer

const planeOf = ({plane}) => plane.labels[plane.active]
const tailOf = ({tails}) => Number(tails.value) || 0
const shownFrame = (scene) => (scene.request ? scene.rows.tags[1] : frameAfter(scene, 0))
const isWaiting = ({request, rows}) => request !== null && request.tags.some((tag, at) => tag !== rows.tags[at])
const colourOf = ({colouring, colours}, table, row) => (table.id[row] ? table[colouring.value][row] % colours : -1)
const rowOf = (table, row) => Object.fromEntries(Object.entries(table).map(([name, all]) => [name, all[row]]))

/** The frame that lies so many places from the slider's, within the movie. */
function frameAfter({clock, frame}, places) {
  return clock.frames[Math.max(0, Math.min(clock.frames.length - 1, placeOf(clock, frame.value) + places))]
}

/** Ask for the slider's frames, one request at a time, so that a fast drag builds up no queue. */
function ask(scene) {
  const {request, channel} = scene
  if (!request || isWaiting(scene)) return
  request.tags = [frameAfter(scene, -tailOf(scene)), frameAfter(scene, 0), channel.value]
}

function draw(scene, changed) {
  ask(scene)
  if (scene.request && changed === scene.frame) return
  const {rows, layers, kinds} = scene
  const [table, now, [across, down]] = [rows.data, shownFrame(scene), planeOf(scene)]
  const present = rowsWhere(table.frame, (frame) => frame === now)
  const chosen = chosenRow(scene, present)
  const size = markSize(scene, present.length)
  const mark = (layer, some) =>
    fill(layer, table, some, {
      across: (row) => table[across][row],
      down: (row) => table[down][row],
      colour: (row) => colourOf(scene, table, row),
      size: (row) => (table.label && table.mark[row] === kinds.detected ? 0.6 * size : size),
    })
  fill(layers.frame, table, present)
  for (const [name, kind] of Object.entries(kinds)) mark(layers[name], present.filter((row) => table.mark[row] === kind))
  mark(layers.ring, chosen === undefined ? [] : [chosen])
  scene.subject.tags = chosen === undefined ? [] : [rowOf(table, chosen)]
  if (chosen !== undefined && changed) keepInSight(scene, table[across][chosen], table[down][chosen])
  drawOutlines(scene, now, present)
  drawTails(scene, now)
  scene.status.text = describe(scene, now, present, chosen)
  drawPicture(scene, now)
}

/** The selection names a cell's id, and perhaps a detection, which counts first. */
function chosenRow({rows, selection, kinds}, present) {
  const [{id, detection, mark}, [cell, picked]] = [rows.data, selection.tags]
  const isCell = (row) => cell > 0 && id[row] === cell && mark[row] !== kinds.piece
  const exact = present.filter((row) => picked >= 0 && detection[row] === picked)
  return exact.find(isCell) ?? exact[0] ?? present.find(isCell)
}

function keepInSight(scene, ...place) {
  const {tags, x_range, y_range} = scene.plot
  const [x, y] = place
  if (!tags.length || (x_range.start < x && x < x_range.end && y_range.end < y && y < y_range.start)) return
  scene.plot.tags = tags.map(([low, high], at) => [place[at] - (high - low) / 2, place[at] + (high - low) / 2])
  fit(scene)
}

function drawOutlines(scene, now, present) {
  const [table, {data}, plane] = [scene.rows.data, scene.outlines, planeOf(scene)]
  const [at] = rowsWhere(data.frame, (frame, row) => frame === now && data.plane[row] === plane)
  const owners = new Map(table.label ? present.map((row) => [table.label[row], row]) : [])
  const [labels, stops] = [data.labels[at] ?? [], data.stops[at]]
  const owner = (part) => owners.get(labels[part])
  fill(scene.layers.outlines, {}, rowsWhere(labels, (label) => owners.has(label)), {
    xs: (part) => data.across[at].slice(stops[part - 1] ?? 0, stops[part]),
    ys: (part) => data.down[at].slice(stops[part - 1] ?? 0, stops[part]),
    colour: (part) => colourOf(scene, table, owner(part)),
    id: (part) => table.id[owner(part)],
    detection: (part) => table.detection[owner(part)],
  })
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
  const place = placeOf(scene.clock, now)
  const age = (row) => place - placeOf(scene.clock, table.frame[row])
  const isChosen = (row) => table.id[row] === scene.selection.tags[0]
  const strength = scene.focus.tags.length ? 0.4 : 1 // the links under review come first
  const isShown = (previous, row) => previous >= 0 && (whole || (age(row) >= 0 && age(row) < tail))
  fill(scene.layers.tails, {}, rowsWhere(table.previous ?? [], isShown), {
    x0: (row) => table[across][table.previous[row]],
    y0: (row) => table[down][table.previous[row]],
    x1: (row) => table[across][row],
    y1: (row) => table[down][row],
    colour: (row) => colourOf(scene, table, row),
    alpha: (row) => strength * (isChosen(row) ? 1 : whole ? 0.6 : 0.95 - (0.65 * age(row)) / tail),
    width: (row) => (isChosen(row) ? 4 : whole ? 1.2 : 1.8),
  })
}

function describe({rows, kinds}, now, present, chosen) {
  if (now > rows.tags[1]) return "This frame was left out of the file."
  const {id, family, mark} = rows.data
  const count = (...some) => present.filter((row) => some.includes(mark[row])).length
  const cells = counted(count(kinds.detected, kinds.missed, kinds.shared), "cell")
  const counts = `${cells}, ${counted(count(kinds.false), "false detection")}`
  return id[chosen] ? `<b>Cell ${id[chosen]}</b> of family ${family[chosen]}<br>${counts}` : counts
}

/** Decode the frame's JPEG first, so that one picture replaces the other without a flash. */
async function drawPicture(scene, now) {
  const [table, plane, channel] = [scene.pictures.data, planeOf(scene), scene.channel.value]
  const isShown = (row) => table.plane[row] === plane && (scene.request || table.channel[row] === channel)
  const rows = rowsWhere(table.frame, (frame, row) => frame === now && isShown(row))
  const images = await Promise.all(rows.map((row) => decode(table.jpeg[row])))
  if (now !== shownFrame(scene) || plane !== planeOf(scene) || channel !== scene.channel.value) return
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
function aim(scene, changed) {
  const {plot, layers, axes, focus} = scene
  const [across, down] = planeOf(scene)
  plot.below[0].axis_label.text = axes[across].label
  plot.left[0].axis_label.text = axes[down].label
  const [[left, right], [top, bottom]] = [axes[across].ends, axes[down].ends]
  layers.field.data = {left: [left], right: [right], top: [top], bottom: [bottom]}
  const ends = focus.tags.flatMap((link) => [link.source, link.target])
  if (ends.length || changed !== focus || !plot.tags.length) {
    plot.tags = [across, down].map((axis) =>
      ends.length ? closeUp(ends.map((end) => end[axis]), axes[axis]) : axes[axis].ends,
    )
  }
  fit(scene)
  drawLinks(scene)
  draw(scene)
}

/** Show all of the region in the plot's tags, with a physical length equally long on both axes. */
function fit(scene) {
  const {plot, axes} = scene
  if (!scene.playing.tags.length) return start(scene)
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

function closeUp(positions, {ends: [start, end], spacing}) {
  const [low, high] = [Math.min(...positions), Math.max(...positions)]
  const reach = Math.max(CLOSE_UP.linkLengths * (high - low), Math.min(CLOSE_UP.ofField * (end - start), CLOSE_UP.spacings * spacing)) / 2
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

/** The mark nearest to a click, or else the detection whose outline holds it. */
function pickCell(scene, {x, y}) {
  const {plot, layers, selection, clicked} = scene
  const [[wide, high], [across, down]] = [pixelsPerUnit(plot), planeOf(scene)]
  const [table, {xs, ys, detection}] = [layers.frame.data, layers.outlines.data]
  const distance = (row) => Math.hypot((table[across][row] - x) * wide, (table[down][row] - y) * high)
  const around = xs.findIndex((_, part) => Bokeh.require("core/hittest").point_in_poly(x, y, xs[part], ys[part]))
  const row = nearest(table.id.keys(), distance) ?? (around < 0 ? -1 : table.detection.indexOf(detection[around]))
  selection.tags = row < 0 ? [] : [table.id[row], table.detection[row]]
  if (row >= 0) clicked.tags = [rowOf(table, row), Date.now()]
}

/** Go to the cell whose id was typed, in the frame of its life that is nearest. */
async function find({search, lives, frame, selection, focus, playing, status}) {
  if (!search.value.trim()) return
  const wanted = Number(search.value.match(/^\s*(?:cell|id|#)?\s*(\d+)\s*$/i)?.[1] ?? -1)
  const {id, first_frame, last_frame} = await lookUp(lives, wanted)
  const row = id.indexOf(wanted)
  search.value = ""
  document.activeElement.blur() // so that keys steer the movie again
  if (row < 0) {
    status.text = wanted < 0 ? "<b>Type the number of a cell.</b>" : `<b>There is no cell ${wanted}.</b>`
    return
  }
  playing.active = false
  focus.tags = []
  selection.tags = [wanted]
  frame.value = Math.max(first_frame[row], Math.min(last_frame[row], frame.value))
}

function step(scene, frames) {
  scene.frame.value = frameAfter(scene, frames)
}

function play(scene) {
  const {playing, frame} = scene
  clearInterval(timer)
  playing.label = playing.active ? "Pause" : "Play"
  if (!playing.active) return
  if (frame.value === frame.end) frame.value = frame.start
  timer = setInterval(() => {
    if (frame.value === frame.end || frame.disabled) playing.active = false
    else if (!isWaiting(scene)) step(scene, 1)
  }, MILLISECONDS_A_FRAME)
}

/** Runs once, when the movie is first shown. */
function start(scene) {
  scene.playing.tags = ["started"]
  onKeys(scene.plot, (key) => {
    const frames = {arrowleft: -1, arrowright: 1}[key]
    if (frames) step(scene, frames)
    return frames
  })
  aim(scene)
}
