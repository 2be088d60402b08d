name: napari-tvstokes
display_name: TV-Stokes
categories: [Image Processing]
contributions:
  commands:
    - id: napari-tvstokes.denoise
      title: Denoise with TV-Stokes
      python_name: napari_tvstokes.plugin.widget:DenoiseWidget
    - id: napari-tvstokes.time_lapse
      title: Simulate a noisy time-lapse of cells
      python_name: napari_tvstokes.plugin.samples:time_lapse
    - id: napari-tvstokes.z_stack
      title: Simulate a noisy z-stack of cells
      python_name: napari_tvstokes.plugin.samples:z_stack
  widgets:
    - command: napari-tvstokes.denoise
      display_name: Denoise
  menus:
    napari/layers/filter:
      - command: napari-tvstokes.denoise
  sample_data:
    - key: time_lapse
      display_name: Noisy cell time-lapse (simulated)
      command: napari-tvstokes.time_lapse
    - key: z_stack
      display_name: Noisy cell z-stack (simulated)
      command: napari-tvstokes.z_stack
