name: rfscell
display_name: rfscell
categories: [Measurement, Visualization]
contributions:
  commands:
    - id: rfscell.open_store
      title: Open a store of tracks
      python_name: rfscell.napari.store:get_reader
    - id: rfscell.track
      title: Track cells
      python_name: rfscell.napari.widget:TrackCells
  readers:
    - command: rfscell.open_store
      filename_patterns: ["*.zarr"]
      accepts_directories: true
  widgets:
    - command: rfscell.track
      display_name: Track cells
