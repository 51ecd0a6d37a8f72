// What a server would do, for a file that holds every view and table.

function showView({place, options, views}, control) {
  place.children = [views[control.active ?? options.indexOf(control.value)]]
}

function showTable({source, controls, choices, tables}) {
  source.data = tables[choices.indexOf(controls.map((control) => control.value).join("\n"))].data
}
