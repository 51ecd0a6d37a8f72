// The review list. The tags of `scene.corrections` hold the decisions, the latest last.

const percent = (probability) => `${Math.round(100 * probability)}%`

/** An item's links, its own first. Their detections are lettered in the order of their appearance. */
function linksOf({data}, item) {
  const letters = new Map()
  const end = (name, row) => {
    const detection = data[name][row]
    if (!letters.has(detection)) letters.set(detection, String.fromCharCode(65 + letters.size))
    const known = ["frame", "id", "x", "y", "z"].filter((part) => `${name}_${part}` in data)
    const parts = Object.fromEntries(known.map((part) => [part, data[`${name}_${part}`][row]]))
    return {detection, letter: letters.get(detection), ...parts}
  }
  return rowsWhere(data.item, (own) => own === item).map((row) => ({
    source: end("source", row),
    target: end("target", row),
    probability: data.probability[row],
    own: Boolean(data.own[row]),
    chosen: Boolean(data.chosen[row]),
  }))
}

function show({items, candidates, detail, frame, player, selection, focus}) {
  const [item] = items.selected.indices
  if (item === undefined) return
  const links = linksOf(candidates, item)
  const [id, kind, probability] = ["id", "kind", "probability"].map((name) => items.data[name][item])
  const claim = kind === "division" ? `Cell ${id} divides` : `Cell ${id} moves from A to B`
  const lines = links.map(describeLink)
  if (links.every((link) => link.chosen)) {
    const otherwise = `${kind === "division" ? "a daughter" : "B"} starts a track, or one of them is clutter`
    lines.push(`<tr><td class="rival">Otherwise</td><td colspan="3">${otherwise}</td></tr>`)
  }
  detail.text = `<h3>${claim}: ${percent(probability)} sure</h3><table>${lines.join("")}</table>`
  player.active = false
  selection.tags = [id]
  focus.tags = links
  frame.value = items.data.frame[item]
}

function describeLink({source, target, probability, own, chosen}) {
  const place = ({id, frame}) => `${id ? `cell ${id}` : "clutter"} in frame ${frame}`
  const role = own ? "Reported" : chosen ? "Sister" : "Alternative"
  return `<tr>
    <td class="${chosen ? "reported" : "rival"}">${role}</td>
    <td><b>${source.letter} → ${target.letter}</b></td>
    <td>${place(source)} → ${place(target)}</td>
    <td><b>${percent(probability)}</b></td>
  </tr>`
}

/** Accepting pins an item's links. Rejecting forbids its link, or a division's weaker one. */
function decide(scene) {
  const {items, corrections, verdict} = scene
  const [item] = items.selected.indices
  if (item === undefined) return
  const own = linksOf(scene.candidates, item).filter((link) => link.own)
  const links = (verdict === "accepted" ? own : own.slice(-1)).map(
    ({source, target}) => `${source.detection},${target.detection}`,
  )
  record(scene, [...corrections.tags, {item, verdict, links}])
  items.selected.indices = [Math.min(item + 1, items.data.item.length - 1)]
}

function undo(scene) {
  const decisions = scene.corrections.tags
  if (!decisions.length) return
  record(scene, decisions.slice(0, -1))
  scene.items.selected.indices = [decisions.at(-1).item]
}

/** The decisions that no later one replaces or contradicts, so that no link is both pinned and forbidden. */
function standing(decisions) {
  const overrules = (later, earlier) =>
    later.item === earlier.item ||
    (later.verdict !== earlier.verdict && later.links.some((link) => earlier.links.includes(link)))
  return decisions.reduce((kept, next) => [...kept.filter((earlier) => !overrules(next, earlier)), next], [])
}

function record({items, corrections, earlier, tally}, decisions) {
  const verdicts = items.data.verdict.map(() => "")
  const actions = new Map(earlier.map(([source, target, action]) => [`${source},${target}`, action]))
  for (const {item, verdict, links} of standing(decisions)) {
    verdicts[item] = verdict
    for (const link of links) actions.set(link, verdict === "accepted" ? "pin" : "forbid")
  }
  corrections.tags = decisions
  fill(corrections, {}, [...actions.keys()], {
    source: (link) => Number(link.split(",")[0]),
    target: (link) => Number(link.split(",")[1]),
    action: (link) => actions.get(link),
  })
  items.data = {...items.data, verdict: verdicts}
  tally.text = counted(actions.size, "correction")
  window.onbeforeunload = decisions.length ? (event) => event.preventDefault() : null
}

function saveCorrections({corrections}) {
  saveTable({source: corrections, name: "corrections", columns: ["source", "target", "action"]})
  window.onbeforeunload = null
}
