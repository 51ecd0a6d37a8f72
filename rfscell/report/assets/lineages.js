// The trees. `scene.branches` holds them all, ordered by lane; only the lanes in sight are drawn.

const lanesInSight = ({y_range}) => [y_range.end, y_range.start]

const timeOf = (clock, frame) => clock.times[placeOf(clock, frame)]

function draw(scene) {
  const {plot, branches, doubts, layers, selection, status, colours, colouring, clock, stub, measurement} = scene
  const [top, bottom] = lanesInSight(plot)
  const {id, parent, rank, lane, mother_lane, first_frame, last_frame} = branches.data
  const inSight = rowsWhere(
    lane,
    (own, row) => Math.max(own, mother_lane[row]) >= top && Math.min(own, mother_lane[row]) <= bottom,
  )
  const computed = {
    // A daughter's line starts at her mother's end.
    start: (row) => (parent[row] ? timeOf(clock, first_frame[row] - 1) : timeOf(clock, first_frame[row]) - stub),
    end: (row) => timeOf(clock, last_frame[row]),
    colour: (row) => (measurement.value ? -1 : branches.data[colouring.value][row] % colours),
    label: (row) => String(id[row]),
  }
  fill(layers.branches, branches.data, inSight, computed)
  fill(layers.founders, branches.data, inSight.filter((row) => !parent[row]), computed)
  fill(layers.chosen, branches.data, inSight.filter((row) => id[row] === selection.tags[0]), computed)

  const marks = rowsWhere(doubts.data.lane, (own) => own >= top && own <= bottom)
  fill(layers.links, doubts.data, marks.filter((row) => !doubts.data.is_division[row]))
  fill(layers.divisions, doubts.data, marks.filter((row) => doubts.data.is_division[row]))

  const [first, last, all] = [inSight[0], inSight.at(-1), rank.length - 1].map((row) => rank[row] + 1)
  status.text = inSight.length ? `Families ${first} to ${last} of ${all.toLocaleString("en")}` : ""
  shade(scene)
  markNow(scene)
}

/** Colour the branches by the chosen measurement, on a scale that a few extreme values do not stretch. */
function shade({plot, shades, shading, scale, measurement, layers}) {
  const [[top, bottom], {lane, value}] = [lanesInSight(plot), shades.data]
  fill(layers.shades, shades.data, rowsWhere(lane, (own) => own >= top && own <= bottom))
  scale.visible = value.length > 0
  if (!value.length) return
  const sorted = Float64Array.from(value).sort()
  const [low, high] = [0.02, 0.98].map((share) => sorted[Math.floor(share * sorted.length)])
  shading.setv({low, high: high > low ? high : low + 1})
  scale.title.text = measurement.value
}

function markNow({now, clock, frame}) {
  now.location = timeOf(clock, frame.value)
}

/** Scroll to the chosen cell if it is out of sight. */
function reveal(scene) {
  const {id, lane} = scene.branches.data
  const [top, bottom] = lanesInSight(scene.plot)
  const chosen = lane[id.indexOf(scene.selection.tags[0])]
  if (chosen < top || chosen > bottom) scrollTo(scene.plot, chosen - (bottom - top) / 2)
  draw(scene)
}

function turnPage({plot, pages}) {
  const [top, bottom] = lanesInSight(plot)
  scrollTo(plot, top + 0.9 * pages * (bottom - top))
}

function scrollTo(plot, wanted) {
  const [top, bottom] = lanesInSight(plot)
  const end = Math.max(0, Math.min(wanted, plot.y_range.bounds[1] - (bottom - top)))
  plot.y_range.setv({end, start: end + bottom - top})
}

function pickBranch({plot, layers, selection, focus, frame, playing, clock}, {x, y}) {
  const [across, down] = pixelsPerUnit(plot)
  const {id, lane, first_frame, end} = layers.branches.data
  const closest = (row) => Math.max(timeOf(clock, first_frame[row]), Math.min(end[row], x))
  const row = nearest(id.keys(), (row) => Math.hypot((closest(row) - x) * across, (lane[row] - y) * down))
  if (row === undefined) return
  playing.active = false
  focus.tags = []
  selection.tags = [id[row]]
  const gaps = clock.times.map((time) => Math.abs(time - closest(row)))
  frame.value = clock.frames[gaps.indexOf(gaps.reduce((least, gap) => Math.min(least, gap)))]
}
