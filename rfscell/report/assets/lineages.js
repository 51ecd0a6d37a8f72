// The trees. `scene.branches` holds them all, ordered by lane; only the lanes in sight are drawn.

const lanesInSight = ({y_range}) => [y_range.end, y_range.start]

function draw({plot, branches, doubts, layers, selection, status, colours, now, frame}) {
  const [top, bottom] = lanesInSight(plot)
  const {id, parent, rank, lane, mother_lane, first_frame} = branches.data
  const inSight = rowsWhere(
    lane,
    (own, row) => Math.max(own, mother_lane[row]) >= top && Math.min(own, mother_lane[row]) <= bottom,
  )
  const computed = {
    // A daughter's line starts at her mother's end, and a founder's shows even if it lives for one frame.
    start: (row) => first_frame[row] - (parent[row] ? 1 : 0.2),
    colour: (row) => rank[row] % colours,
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
  now.location = frame.value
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

function pickBranch({plot, layers, selection, focus, frame, player}, {x, y}) {
  const [across, down] = pixelsPerUnit(plot)
  const {id, lane, first_frame, last_frame} = layers.branches.data
  const closest = (row) => Math.max(first_frame[row], Math.min(last_frame[row], x))
  const row = nearest(id.keys(), (row) => Math.hypot((closest(row) - x) * across, (lane[row] - y) * down))
  if (row === undefined) return
  player.active = false
  focus.tags = []
  selection.tags = [id[row]]
  frame.value = Math.round(closest(row))
}
