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
