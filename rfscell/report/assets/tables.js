// Helpers that precede every script. A table is a Bokeh source's `data`: an array for each column.

/** The numbers of the rows that pass a test. */
function rowsWhere(column, test) {
  const rows = []
  for (let row = 0; row < column.length; row++) if (test(column[row], row)) rows.push(row)
  return rows
}

/** Put some rows of a table into a source, with more columns computed from each row's number. */
function fill(source, table, rows, computed = {}) {
  const copied = Object.entries(table).map(([name, column]) => [name, rows.map((row) => column[row])])
  const added = Object.entries(computed).map(([name, compute]) => [name, rows.map(compute)])
  source.data = Object.fromEntries([...copied, ...added])
}

/** The row that a distance, in screen pixels, puts nearest to a click; undefined if none is close. */
function nearest(rows, distance) {
  let [best, least] = [undefined, 14]
  for (const row of rows) if (distance(row) < least) [best, least] = [row, distance(row)]
  return best
}

/** Screen pixels per unit along a plot's two axes. */
function pixelsPerUnit({x_range, y_range, inner_width, inner_height}) {
  return [inner_width / (x_range.end - x_range.start), inner_height / (y_range.end - y_range.start)]
}

/** The place of the last of the movie's frames that is no later than a number. */
function placeOf({frames}, frame) {
  let [low, high] = [0, frames.length - 1]
  while (low < high) {
    const middle = (low + high + 1) >> 1
    if (frames[middle] <= frame) low = middle
    else high = middle - 1
  }
  return low
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`
}

function saveText({text, name}) {
  const href = URL.createObjectURL(new Blob([text], {type: "text/plain;charset=utf-8"}))
  Object.assign(document.createElement("a"), {href, download: name}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

/** Save columns as CSV. A row that holds arrays becomes a line for each of their elements. */
function saveTable({source, name, columns}) {
  const lines = [columns]
  for (let row = 0; row < source.data[columns[0]].length; row++) {
    const cells = columns.map((column) => source.data[column][row])
    const series = cells.find(ArrayBuffer.isView) ?? [null]
    series.forEach((_, at) => lines.push(cells.map((cell) => (ArrayBuffer.isView(cell) ? cell[at] : cell))))
  }
  saveText({text: lines.map((line) => `${line.map(csvField).join(",")}\n`).join(""), name: `${name}.csv`})
}

function csvField(value) {
  if (typeof value !== "string") return Number.isNaN(value) ? "" : value
  const plain = value.replace(/(^|;)(?=\t|[\s"]*[=+\-@])/g, "$1'") // so that no spreadsheet runs it
  return /[",\r\n]/.test(plain) ? `"${plain.replaceAll('"', '""')}"` : plain
}

/** The `data` that holds a key's rows, perhaps among others: at once from a file, or when a server replies. */
function lookUp({rows, request}, key) {
  if (!request) return Promise.resolve(rows.data)
  const number = (request.tags[0] ?? 0) + 1
  request.tags = [number, key]
  return new Promise((resolve) => {
    const reply = rows.properties.tags.change
    const check = () => rows.tags[0] === number && (reply.disconnect(check), resolve(rows.data))
    reply.connect(check)
  })
}

/** Call `act` with each key that is pressed while a model is on show, unless a control needs it. */
function onKeys(model, act) {
  document.addEventListener("keydown", (event) => {
    const [target] = event.composedPath()
    const isTaken =
      target.matches("input") ||
      (target.matches("select") && ["ArrowUp", "ArrowDown"].includes(event.key)) ||
      (target.role === "slider" && event.key.startsWith("Arrow"))
    if (isTaken || event.altKey || !Bokeh.index.find_one(model)?.el.isConnected) return
    const key = (event.ctrlKey || event.metaKey ? "ctrl+" : "") + event.key.toLowerCase()
    if (act(key, event)) event.preventDefault()
  })
}

// What a server would do, for a file that holds every view and table.

function showView({place, options, views}, control) {
  place.children = [views[control.active ?? options.indexOf(control.value)]]
}

function showTable({source, controls, choices, tables}) {
  source.data = tables[choices.indexOf(controls.map((control) => control.value).join("\n"))].data
}

const SATURATED_BINS = 8 // so that a few resting cells do not darken the rest of a map

/** Show the mean of the blocks of frames, each weighed by its frames within the chosen range. */
function average({frames, blocks, shown, colours}) {
  const [from, to] = frames.value.map(Math.round)
  const {first, last, values} = blocks.data
  const sums = new Float64Array(shown.data.cells.length)
  let total = 0
  values.forEach((block, row) => {
    const weight = Math.min(last[row], to) - Math.max(first[row], from) + 1
    if (weight <= 0) return
    total += weight
    block.forEach((value, bin) => (sums[bin] += weight * value))
  })
  const cells = sums.map((sum) => sum / total)
  if (colours) colours.high = cells.toSorted().at(-SATURATED_BINS) || Math.max(...cells) || 1
  shown.data = {...shown.data, cells}
}
