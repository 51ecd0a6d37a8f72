// The traces and the table of cells.

async function drawTraces({lines, others, chosen, plot, status, name, align, labels, selection}) {
  plot.below[0].axis_label.text = align.value ? `Time from ${align.value} (${labels.unit})` : labels.time
  plot.left[0].axis_label.text = name.value === "speed" ? `speed (${labels.speed})` : name.value
  const wanted = () => [name.value, align.value, selection.tags[0]]
  const [key, [id]] = [wanted(), selection.tags]
  const table = !id || lines.data.id.includes(id) ? lines.data : await lookUp(others, key)
  if (wanted().some((part, at) => part !== key[at])) return
  const rows = rowsWhere(table.id, (own) => own === id)
  fill(chosen, table, rows, rows.length ? {} : {time: () => [], value: () => []})
  if (!lines.data.id.length) status.text = `No cell has this measurement${align.value ? ` and a ${align.value}` : ""}.`
  else status.text = !id ? "" : rows.length ? `<b>Cell ${id}</b>` : `Cell ${id} has no line here.`
}

function chooseCell({cells, selection, frame, focus}) {
  const [row] = cells.selected.indices
  if (row === undefined) return
  focus.tags = []
  selection.tags = [cells.data.id[row]]
  frame.value = cells.data.first_frame[row]
}
