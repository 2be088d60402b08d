name: napari-tvstokes
display_name: TV-Stokes
categories: [Image Processing, Measurement]
visibility: public
contributions:
  commands:
    - id: napari-tvstokes.denoise
      title: Denoise with TV-Stokes
      python_name: napari_tvstokes.plugin.qt.widget:DenoiseWidget
    - id: napari-tvstokes.write_folder
      title: Save layers, arrows included, to a folder
      python_name: napari_tvstokes.plugin.writer:write_folder
    - id: napari-tvstokes.write_vectors
      title: Save arrows as a table
      python_name: napari_tvstokes.plugin.writer:write_vectors
    - id: napari-tvstokes.time_lapse
      title: Simulate a noisy time-lapse of cells
      python_name: napari_tvstokes.plugin.samples:time_lapse
    - id: napari-tvstokes.two_channels
      title: Simulate a noisy two-channel time-lapse of cells
      python_name: napari_tvstokes.plugin.samples:two_channels
    - id: napari-tvstokes.z_stack
      title: Simulate a noisy z-stack of cells
      python_name: napari_tvstokes.plugin.samples:z_stack
    - id: napari-tvstokes.calcium
      title: Simulate a noisy calcium movie
      python_name: napari_tvstokes.plugin.samples:calcium
    - id: napari-tvstokes.striped
      title: Simulate a noisy movie with a camera's stripes
      python_name: napari_tvstokes.plugin.samples:striped
    - id: napari-tvstokes.read
      title: Open a microscope's file, lazily and calibrated
      python_name: napari_tvstokes.plugin.reader:get_reader
  readers:
    # Not TIFF, LSM, STK, PNG or folders: napari's own reader opens them, so it would ask which to use.
    # A .zarr is a folder, so its pattern is only for addresses.
    - command: napari-tvstokes.read
      filename_patterns:
        ["*.nd2", "*.czi", "*.lif", "*.dv", "*.r3d", "*.companion.ome", "*.ims", "*.nwb", "*.h5", "*.hdf5",
         "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.npy", "*.avi", "*.mp4", "*.mov", "*.mkv",
         "*.zarr.zip", "*.ozx", "*.zarr"]
      accepts_directories: false
  widgets:
    - command: napari-tvstokes.denoise
      display_name: Denoise
  writers:
    - command: napari-tvstokes.write_vectors
      display_name: Arrows as a table
      layer_types: [vectors]
      filename_extensions: [.csv]
    - command: napari-tvstokes.write_folder
      display_name: Save to Folder, with arrows
      layer_types: [image*, labels*, points*, shapes*, vectors+]
  menus:
    napari/layers/filter:
      - command: napari-tvstokes.denoise
  sample_data:
    - key: time_lapse
      display_name: Noisy cell time-lapse (simulated)
      command: napari-tvstokes.time_lapse
    - key: two_channels
      display_name: Noisy two-channel time-lapse (simulated)
      command: napari-tvstokes.two_channels
    - key: z_stack
      display_name: Noisy cell z-stack (simulated)
      command: napari-tvstokes.z_stack
    - key: calcium
      display_name: Noisy calcium movie (simulated)
      command: napari-tvstokes.calcium
    - key: striped
      display_name: Noisy movie with stripes (simulated)
      command: napari-tvstokes.striped
