// The review. An answer is a few rows of the table of corrections, with words for the list. A server applies
// and saves each one, and then sends a new state. In a file the answers stay here until they are downloaded.

const percent = (probability) => `${Math.round(100 * probability)}%`
const plain = (text) => String(text).replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`)
const nameOf = ({id, detection}) => (id > 0 ? `cell ${id}` : `detection ${detection}`)
const capital = (text) => text[0].toUpperCase() + text.slice(1)
const topicOf = (found) => `${capital(nameOf(found))}, frame ${found.frame}`
const subjectOf = (question) => question?.detections[0].detection
const choicesOf = ({key, options}) => JSON.stringify([key, options.map(({corrections}) => corrections)])
const VERDICTS = {false: "is a false detection", two: "holds two cells"}
const OUTDATED = "An answer has changed or settled this question. Skip to go on."

function actionButton(label, act, value = "", enabled = true) {
  return `<button data-act="${act}" data-value="${value}" ${enabled ? "" : "disabled"}>${label}</button>`
}

/** Some rows and then those of some answers, less any that a later one contradicts. */
function standing(rows, answers) {
  let kept = rows
  for (const row of answers.flatMap((answer) => answer.corrections)) {
    const [source, target, action] = row
    const isClump = kept.some((other) => other[0] === target && other[2] === "two")
    const isOverruled = ([from, to, earlier]) =>
      (from === source && to === target) ||
      (action === "pin" && earlier === "pin" && to === target && !isClump) ||
      (action === "pin" && earlier === "false" && [source, target].includes(from)) ||
      (action === "false" && earlier === "pin" && [from, to].includes(source))
    kept = [...kept.filter((other) => !isOverruled(other)), row]
    const pins = kept.filter((other) => other[0] === source && other[2] === "pin")
    if (pins.length > 2) kept = kept.filter((other) => other !== pins[0]) // A cell divides into two.
  }
  return kept
}

class Review {
  constructor(scene) {
    this.scene = scene
    this.sent = [] // this page's answers and undos, of which the server has dealt with `state.done`
    this.state = JSON.parse(scene.state.tags[0])
    this.current = this.crops = this.drawing = null
    this.touching = [] // the links of the detection that is chosen in the movie
    this.passed = new Set() // the subjects of the questions that were skipped
    this.next()
    const watch = (model, name, act) => model.properties[name].change.connect(act)
    watch(scene.state, "tags", () => this.update())
    watch(scene.subject, "tags", () => this.findLinks())
    watch(scene.clicked, "tags", () => this.finishLink(scene.clicked.tags[0]))
    watch(scene.channel, "value", () => this.render())
    document.addEventListener("click", (event) => this.onClick(event))
    onKeys(scene.question, (key, event) => this.onKey(key, event))
    this.findLinks()
  }

  get pending() {
    return this.sent.slice(this.state.done)
  }

  get answers() {
    return this.pending.reduce((all, next) => (next.undo ? all.slice(0, -1) : [...all, next]), this.state.answers)
  }

  /** The answers that the tracks do not yet show. */
  get waiting() {
    const pending = new Set(this.pending)
    return this.answers.filter((answer) => pending.has(answer))
  }

  get corrections() {
    return standing(this.state.standing, this.waiting)
  }

  /** The questions without a verdict. Once solved, an answer such as "B is false" may leave a new one about A. */
  get open() {
    const answered = new Set(this.answers.map(({question}) => question?.key))
    const settled = new Set(this.waiting.map(({question}) => subjectOf(question)))
    for (const [source, , action] of this.corrections) if (action === "pin" || action === "false") settled.add(source)
    return this.state.questions.filter((question) => !answered.has(question.key) && !settled.has(subjectOf(question)))
  }

  /** Whether solving has changed or settled the question on show. */
  get isOutdated() {
    return !this.state.questions.some((question) => choicesOf(question) === choicesOf(this.current))
  }

  /** The question on show keeps its answers, so that no key comes to mean another. */
  update() {
    this.state = JSON.parse(this.scene.state.tags[0])
    const renewed = this.current && this.state.questions.find((one) => choicesOf(one) === choicesOf(this.current))
    if (renewed) Object.assign(this.current, renewed)
    if (!this.current && this.open.length) this.next()
    this.findLinks()
  }

  async ask(question) {
    Object.assign(this, {current: question ?? null, crops: null, drawing: null})
    this.render()
    if (!question) return void (this.scene.focus.tags = [])
    const ends = new Map(question.detections.map((found) => [found.detection, found]))
    const pins = ({corrections}) => corrections.filter((row) => row[2] === "pin").map((row) => `${row[0]} ${row[1]}`)
    const links = [...new Set(question.options.flatMap(pins))].map((link) => {
      const [source, target] = link.split(" ").map((end) => ends.get(Number(end)))
      return {source, target, chosen: pins(question.options[0]).includes(link)}
    })
    this.goTo(question.detections[0], links)
    const {key, crops} = await lookUp(this.scene.crops, question.key)
    if (this.current !== question) return
    this.crops = JSON.parse(crops[key.indexOf(question.key)] ?? "{}")
    this.render()
  }

  goTo(found, links = []) {
    const {playing, focus, selection, frame} = this.scene
    playing.active = false
    frame.value = found.frame
    selection.tags = [found.id, found.detection]
    focus.tags = links
  }

  revisit({question, subject}) {
    if (question) this.ask(question)
    else if (subject) this.goTo(subject)
  }

  /** The most useful question that was not skipped. Each solve may change their order. */
  next() {
    const open = this.open
    if (open.every((question) => this.passed.has(subjectOf(question)))) this.passed.clear()
    this.ask(open.find((question) => !this.passed.has(subjectOf(question))))
  }

  skip() {
    if (this.current && !this.isOutdated) this.passed.add(subjectOf(this.current))
    this.next()
  }

  jumpTo(place) {
    this.passed = new Set(this.open.slice(0, Math.max(place, 0)).map(subjectOf))
    this.next()
  }

  // ---- Answers

  send(message) {
    this.sent.push(message)
    const {outbox} = this.scene
    if (outbox) outbox.tags = [...outbox.tags, JSON.stringify(message)]
    this.scene.corrections.tags = [] // no longer downloaded
  }

  /** Answer the question on show, and go on to the next. A second answer takes back the first one's pins. */
  answer(verdict, rows) {
    const question = this.current
    const before = this.answers.findLast((answer) => answer.question?.key === question.key)?.corrections ?? []
    const isNamed = ([from, to]) => rows.some(([source, target]) => source === from && target === to)
    const withdrawn = before.filter((row) => row[2] === "pin" && !isNamed(row)).map(([a, b]) => [a, b, "forbid"])
    this.send({question, subject: question.detections[0], verdict, corrections: [...withdrawn, ...rows]})
    this.next()
  }

  choose(number) {
    const option = this.current?.options[number]
    if (option) this.answer(option.text, option.corrections)
  }

  /** Call a detection false or two cells: one of the question's, or any in the movie. */
  judge(found, action) {
    if (!(found?.detection >= 0)) return
    const asked = this.current?.detections.find(({detection}) => detection === found.detection)
    const rows = [[found.detection, -1, action]]
    if (asked) this.answer(`${asked.letter} ${VERDICTS[action]}`, rows)
    else this.edit(found, `It ${VERDICTS[action]}`, rows)
  }

  edit({id, detection, frame}, verdict, corrections) {
    this.send({subject: {id, detection, frame}, verdict, corrections})
    this.scene.selection.tags = [this.subject?.id, this.subject?.detection] // whose id may change
    this.findLinks()
  }

  undo() {
    const last = this.answers.at(-1)
    if (!last) return
    this.send({undo: true})
    if (last.question) this.ask(last.question)
    this.findLinks()
  }

  // ---- Changes to any link in the movie

  get subject() {
    return this.scene.subject.tags[0]
  }

  /** A detection's links, as the tracks and the answers that these do not yet show have them. */
  async linksOf(detection) {
    const {source, target} = await lookUp(this.scene.links, detection)
    const own = rowsWhere(source, (from, row) => from === detection || target[row] === detection)
    const reported = own.map((row) => [source[row], target[row], "pin"])
    const links = standing(reported, this.waiting)
    return links.filter(([from, to, action]) => action === "pin" && [from, to].includes(detection))
  }

  async findLinks() {
    const subject = this.subject
    this.render()
    if (!(subject?.detection >= 0)) return
    const links = await this.linksOf(subject.detection)
    if (this.subject?.detection !== subject.detection) return
    this.touching = links
    this.render()
  }

  /** `end` is 1 for the links that lead to the chosen detection, and 0 for those that leave it. */
  linksAt(end) {
    return this.touching.filter((link) => link[end] === this.subject?.detection)
  }

  async cut(end) {
    const subject = this.subject
    const links = subject?.detection >= 0 ? await this.linksOf(subject.detection) : []
    const rows = links.filter((link) => link[end] === subject.detection).map(([from, to]) => [from, to, "forbid"])
    if (rows.length) this.edit(subject, `Cut ${end ? "before" : "after"} it`, rows)
  }

  beginLink(asDaughter) {
    if (this.subject?.detection >= 0) this.drawing = {start: this.subject, asDaughter}
    this.render()
  }

  /** A drawn link replaces the earlier detection's others, unless it adds a daughter to one of them. */
  async finishLink(end) {
    if (!this.drawing) return
    const {start, asDaughter} = this.drawing
    if (end.detection < 0 || end.frame === start.frame) {
      this.drawing.problem = end.detection < 0 ? "That cell has no detection there." : "That is the same frame."
      return this.render()
    }
    this.drawing = null
    const [source, target] = [start, end].sort((a, b) => a.frame - b.frame)
    const links = await this.linksOf(source.detection)
    const others = links.filter(([from, to]) => from === source.detection && to !== target.detection)
    const rows = others.map(([from, to], at) => [from, to, asDaughter && !at ? "pin" : "forbid"])
    const verdict = `${asDaughter ? "Mother of" : "Linked to"} ${nameOf(target)}, frame ${target.frame}`
    this.edit(source, verdict, [...rows, [source.detection, target.detection, "pin"]])
  }

  // ---- Clicks and keys

  onClick(event) {
    const path = event.composedPath()
    const panels = ["queue", "question", "outcome", "tools"].map((name) => Bokeh.index.find_one(this.scene[name])?.el)
    const {act, value} = path.find((element) => element.dataset?.act)?.dataset ?? {}
    if (!act || !panels.some((panel) => path.includes(panel))) return
    const number = Number(value)
    const lettered = this.current?.detections[number] ?? this.subject
    const actions = {
      choose: () => this.choose(number),
      open: () => this.jumpTo(number),
      answered: () => this.revisit(this.answers[number]),
      change: () => this.goTo(this.state.outcome.changes[number].detection),
      false: () => this.judge(lettered, "false"),
      two: () => this.judge(lettered, "two"),
      cut: () => this.cut(number),
      link: () => this.beginLink(Boolean(number)),
      cancel: () => this.onKey("escape", event),
      skip: () => this.skip(),
      undo: () => this.undo(),
    }
    actions[act]()
  }

  onKey(key, event) {
    const actions = {
      f: () => this.judge(this.subject, "false"),
      t: () => this.judge(this.subject, "two"),
      x: () => this.cut(1),
      c: () => this.cut(0),
      l: () => this.beginLink(false),
      d: () => this.beginLink(true),
      escape: () => ((this.drawing = null), this.render()),
      s: () => this.skip(),
      arrowdown: () => this.skip(),
      arrowup: () => this.jumpTo(this.open.findIndex(({key}) => key === this.current?.key) - 1),
      z: () => this.undo(),
      "ctrl+z": () => this.undo(),
    }
    const action = /^[1-9]$/.test(key) ? () => this.choose(key - 1) : actions[key]
    if (action && !event.repeat) action() // A key held down must not answer unseen questions.
    return action
  }

  // ---- What is shown

  render() {
    const {queue, question, outcome, tools, corrections, outbox} = this.scene
    const rows = this.corrections
    const [source, target, action] = [0, 1, 2].map((part) => rows.map((row) => row[part]))
    corrections.data = {source, target, action}
    const listed = queue.text
    queue.text = this.queueHtml()
    question.text = this.questionHtml()
    outcome.text = this.outcomeHtml()
    tools.text = this.toolsHtml()
    const current = () => Bokeh.index.find_one(queue)?.shadow_el.querySelector(".current")
    if (queue.text !== listed) requestAnimationFrame(() => current()?.scrollIntoView({block: "nearest"}))
    this.isAtRisk = () =>
      !corrections.tags.length && (outbox ? this.pending.length || this.state.unsaved : this.answers.length)
  }

  queueHtml() {
    const line = (act, place, question, subject, detail) => {
      const kind = question && question.key === this.current?.key ? "current" : ""
      return `<p class="${kind}" data-act="${act}" data-value="${place}">${subject ? plain(topicOf(subject)) : ""}${detail}</p>`
    }
    const answered = this.answers.map(({question, subject, verdict}, place) =>
      line("answered", place, question, subject, `<small class="verdict">✓ ${plain(verdict)}</small>`),
    )
    const open = this.open.map((question, place) => {
      const detail = `<small>${question.kind}, ${percent(question.options[0].probability)} sure</small>`
      return line("open", place, question, question.detections[0], detail)
    })
    return [...answered, ...open].join("")
  }

  questionHtml() {
    const undo = actionButton("Undo <kbd>Z</kbd>", "undo", "", this.answers.length)
    if (!this.current) {
      const title = this.answers.length ? "No question is left" : "Nothing to review: the tracker has no doubt"
      return `<h2>${title}</h2><p>Any link can still be changed in the movie.</p><div class="actions">${undo}</div>`
    }
    const {key, detections, options} = this.current
    const given = this.answers.findLast((answer) => answer.question?.key === key)?.verdict
    const isOutdated = this.isOutdated
    const choices = options.map(({text, probability}, place) => {
      const remarks = isOutdated ? [] : [place ? "" : "as tracked", probability === null ? "" : percent(probability)]
      return `<button class="option ${text === given ? "given" : ""}" data-act="choose" data-value="${place}">
        <kbd>${place + 1}</kbd>${plain(text)}<small>${remarks.filter(Boolean).join(", ")}</small></button>`
    })
    const skip = actionButton("Skip <kbd>S</kbd>", "skip")
    const lettered = (act) => detections.map(({letter}, place) => actionButton(plain(letter), act, place)).join("")
    const [subject] = detections
    const [what, when] = detections.some(({frame}) => frame > subject.frame) ? ["becomes of", "after"] : ["is", "in"]
    return `<h2>What ${what} ${plain(nameOf(subject))} (A) ${when} frame ${plain(subject.frame)}?</h2>
      ${cropsHtml(this.current, this.crops, this.scene.channel.value)}${choices.join("")}
      ${isOutdated && !given && !this.pending.length ? `<p class="problem">${OUTDATED}</p>` : ""}
      <div class="actions"><span>False detection:</span>${lettered("false")}<i class="apart"></i>${skip}</div>
      <div class="actions"><span>Two cells:</span>${lettered("two")}<i class="apart"></i>${undo}</div>`
  }

  outcomeHtml() {
    const {outcome, unsaved, store, done} = this.state
    const count = counted(this.answers.length, "answer")
    if (!this.scene.outbox) {
      return `<p><b>${count}</b>, kept in this page only. Save them with ↓ Corrections, and track again with
        <code>--corrections corrections.csv</code>.</p>`
    }
    if (this.pending.length) return `<p><b>Solving again…</b> ${counted(this.pending.length, "answer")} not yet saved.</p>`
    const lines = []
    if (outcome.refusal) lines.push(`<p class="problem">That answer was not applied: ${plain(outcome.refusal)}</p>`)
    if (unsaved) lines.push(`<p class="problem">Not saved: ${plain(unsaved)}. Keep the answers with ↓ Corrections.</p>`)
    else if (done || this.answers.length) lines.push(`<p><b>${count} saved</b> in ${plain(store)}.</p>`)
    else lines.push(`<p>After each answer the tracks are solved again, and saved in ${plain(store)}.</p>`)
    if (done && !outcome.refusal) {
      const [kind, none] = this.sent.at(-1).undo ? ["change", "Nothing"] : ["other change", "Nothing else"]
      lines.push(`<p>${outcome.count ? `${counted(outcome.count, kind)}:` : `${none} changed.`}</p>`)
      lines.push(...outcome.changes.map(({text}, at) => `<a data-act="change" data-value="${at}">${plain(text)}</a>`))
      if (outcome.count > outcome.changes.length) lines.push(`<p>and ${outcome.count - outcome.changes.length} more.</p>`)
    }
    return lines.join("")
  }

  toolsHtml() {
    const {subject, drawing} = this
    if (drawing) {
      const wanted = drawing.asDaughter ? "its daughter or its mother" : "the same cell"
      return `<p><b>${topicOf(drawing.start)}:</b> go to another frame with ← or →, and click ${wanted}.
        <span class="problem">${drawing.problem ?? ""}</span></p>${actionButton("Cancel <kbd>Esc</kbd>", "cancel")}`
    }
    if (!subject) return `<p class="hint">To change any link, click a cell in the movie or find it by its id.</p>`
    if (subject.detection < 0) {
      return `<p><b>${topicOf(subject)}</b> was not detected. Go to a frame where it was to change its links.</p>`
    }
    const buttons = [
      actionButton("Cut before <kbd>X</kbd>", "cut", 1, this.linksAt(1).length),
      actionButton("Cut after <kbd>C</kbd>", "cut", 0, this.linksAt(0).length),
      actionButton("Link to… <kbd>L</kbd>", "link", 0),
      actionButton("Add daughter… <kbd>D</kbd>", "link", 1),
      actionButton("False <kbd>F</kbd>", "false", -1),
      actionButton("Two cells <kbd>T</kbd>", "two", -1),
    ]
    const {shared, piece, false: spurious} = this.scene.kinds
    const role = {
      [shared]: "is in a clump. Say who is who in the frames where it is alone.",
      [piece]: "has this piece. Link it to make it a cell of its own.",
      [spurious]: "is tracked as false. Link it to make it a cell.",
    }[subject.mark]
    return `<p><b>${topicOf(subject)}</b> ${role ?? ""}</p><div class="actions">${buttons.join("")}</div>`
  }
}

/** The same square of each frame that the question is about. A click on a letter picks its answer. */
function cropsHtml({detections, options}, crops, channel) {
  const frames = new Set([...detections.map(({frame}) => frame), ...Object.keys(crops?.frames ?? {}).map(Number)])
  const figures = [...frames].sort((a, b) => a - b).map((frame) => {
    const crop = crops?.frames?.[frame]
    const drawing = crop ? cropSvg(detections, options, frame, crops.region, crop, channel) : "<svg></svg>"
    return `<figure><figcaption>${whenIs(frame, detections[0], crop)}: frame ${plain(frame)}</figcaption>${drawing}</figure>`
  })
  const key = ["Blue: as tracked. Orange: other candidates. Dashed white: where A was.", ...detections.map(roleOf)]
  return crops && !crops.frames
    ? `<p class="hint">This question's crops were left out; the movie shows its letters.</p>`
    : `<div class="crops">${figures.join("")}</div><p class="key">${key.join(" ")}</p>`
}

function whenIs(frame, subject, crop) {
  if (crop?.passing.length) return crop.passing.some(({clump}) => clump >= 0) ? "Clump" : "Missed"
  return frame > subject.frame ? "After" : "Before"
}

/** What the tracks make of a lettered detection, unless it is one cell. */
function roleOf({letter, id, cells, piece_of}) {
  const role = cells > 1 ? `${cells} cells` : piece_of > 0 ? `a piece of cell ${piece_of}` : "a false detection"
  return id > 0 ? "" : `<b>${plain(letter)} is tracked as ${plain(role)}.</b>`
}

/** Beside its cell, so as not to hide it, and away from the other lettered ones. */
function letterPlace(found, present, distance) {
  const away = (axis) => present.reduce((sum, other) => sum + found[axis] - other[axis], 0)
  const angle = present.length > 1 ? Math.atan2(away("y"), away("x")) : -Math.PI / 4
  return [found.x + distance * Math.cos(angle), found.y + distance * Math.sin(angle)]
}

function cropSvg(detections, options, frame, region, {pictures, dots, outlines, passing}, channel) {
  const [[left, right], [top, bottom]] = [region.x, region.y]
  const radius = (right - left) / 16
  const [jpeg, x, y, width, height] = pictures[channel] ?? []
  const polygons = (test) => outlines.filter(([owner]) => test(owner)).map(([, at]) => `<polygon points="${at}"/>`)
  const isLettered = (detection) => detections.some((found) => found.detection === detection)
  const pinned = ({corrections}) => corrections.filter((row) => row[2] === "pin").flatMap((row) => row.slice(0, 2))
  const present = detections.filter((found) => found.frame === frame)
  const grouped = (draw) =>
    present.map((found) => {
      const option = options.findIndex((one) => pinned(one).includes(found.detection))
      const act = found === detections[0] ? "" : `data-act="choose" data-value="${option}"`
      return `<g class="${option && act ? "rival" : "reported"}" ${act}>${draw(found)}</g>`
    })
  const cells = grouped(({detection, x, y}) => {
    return `${polygons((owner) => owner === detection).join("")}<circle cx="${x}" cy="${y}" r="${radius / 4}"/>`
  })
  const letters = grouped((found) => {
    const [x, y] = letterPlace(found, present, jpeg ? 2.7 * radius : 0)
    return `<circle cx="${x}" cy="${y}" r="${radius}"/>
      <text x="${x}" y="${y}" font-size="${1.4 * radius}">${plain(found.letter)}</text>`
  })
  const [subject] = detections
  const parts = [
    jpeg ? `<image href="data:image/jpeg;base64,${jpeg}" x="${x}" y="${y}" width="${width}" height="${height}"/>` : "",
    ...polygons((owner) => !isLettered(owner)),
    ...dots.map(([, across, down]) => `<circle class="dot" cx="${across}" cy="${down}" r="${radius / (jpeg ? 5 : 2.5)}"/>`),
    frame > subject.frame ? `<circle class="before" cx="${subject.x}" cy="${subject.y}" r="${radius}"><title>Where A was</title></circle>` : "",
    ...passing.map(
      ({x, y, clump}) => `<g class="reported">${polygons((owner) => clump >= 0 && owner === clump).join("")}
        <circle class="passing" cx="${x}" cy="${y}" r="${radius}"><title>Where the tracks put it</title></circle></g>`,
    ),
    ...cells,
    ...letters,
  ]
  return `<svg viewBox="${left} ${top} ${right - left} ${bottom - top}">${parts.join("")}</svg>`
}

/** Runs when the view is shown. */
function start(scene) {
  if (scene.queue.tags.length) return
  scene.queue.tags = ["started"]
  const review = new Review(scene)
  window.addEventListener("beforeunload", (event) => review.isAtRisk() && event.preventDefault())
}

function saveCorrections({corrections}) {
  saveTable({source: corrections, name: "corrections", columns: ["source", "target", "action"]})
  corrections.tags = ["downloaded"]
}
