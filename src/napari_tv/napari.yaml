name: napari-tv
display_name: Total Variation
categories: [Image Processing]
contributions:
  commands:
    - id: napari-tv.rof1
      title: ROF1 denoising
      python_name: napari_tv.widgets.denoise:Rof1
    - id: napari-tv.rof2
      title: ROF2 denoising
      python_name: napari_tv.widgets.denoise:Rof2
    - id: napari-tv.tvdis
      title: TV_dis denoising
      python_name: napari_tv.widgets.denoise:TvDis
    - id: napari-tv.tgv
      title: TGV denoising
      python_name: napari_tv.widgets.denoise:Tgv
    - id: napari-tv.graph
      title: Graph TV
      python_name: napari_tv.widgets.graph:GraphTv
    - id: napari-tv.deblur
      title: J-variant deblurring
      python_name: napari_tv.widgets.deblur:Deblur
    - id: napari-tv.noisy_photograph
      title: Noisy photograph
      python_name: napari_tv.viewer.samples:noisy_photograph
    - id: napari-tv.noisy_colour
      title: Noisy colour photograph
      python_name: napari_tv.viewer.samples:noisy_colour
    - id: napari-tv.noisy_mr_slice
      title: Noisy MR slice
      python_name: napari_tv.viewer.samples:noisy_mr_slice
    - id: napari-tv.noisy_stack
      title: Noisy 3-D stack
      python_name: napari_tv.viewer.samples:noisy_stack
    - id: napari-tv.noisy_sphere
      title: Noisy values on a sphere
      python_name: napari_tv.viewer.samples:noisy_sphere
    - id: napari-tv.blurred_photograph
      title: Blurred photograph
      python_name: napari_tv.viewer.samples:blurred_photograph
    - id: napari-tv.blurred_text
      title: Blurred page of text
      python_name: napari_tv.viewer.samples:blurred_text
    - id: napari-tv.blurred_stack
      title: Blurred 3-D stack
      python_name: napari_tv.viewer.samples:blurred_stack
  widgets:
    - {command: napari-tv.rof1, display_name: ROF1 denoising}
    - {command: napari-tv.rof2, display_name: ROF2 denoising}
    - {command: napari-tv.tvdis, display_name: TV_dis denoising}
    - {command: napari-tv.tgv, display_name: TGV denoising}
    - {command: napari-tv.graph, display_name: Graph TV}
    - {command: napari-tv.deblur, display_name: J-variant deblurring}
  menus:
    napari/layers/filter:
      - command: napari-tv.rof1
      - command: napari-tv.rof2
      - command: napari-tv.tvdis
      - command: napari-tv.tgv
      - command: napari-tv.graph
      - command: napari-tv.deblur
  sample_data:
    - {key: noisy_photograph, command: napari-tv.noisy_photograph, display_name: Noisy photograph}
    - {key: noisy_colour, command: napari-tv.noisy_colour, display_name: Noisy colour photograph}
    - {key: noisy_mr_slice, command: napari-tv.noisy_mr_slice, display_name: Noisy MR slice}
    - {key: noisy_stack, command: napari-tv.noisy_stack, display_name: Noisy 3-D stack}
    - {key: noisy_sphere, command: napari-tv.noisy_sphere, display_name: Noisy values on a sphere}
    - {key: blurred_photograph, command: napari-tv.blurred_photograph, display_name: Blurred photograph}
    - {key: blurred_text, command: napari-tv.blurred_text, display_name: Blurred page of text}
    - {key: blurred_stack, command: napari-tv.blurred_stack, display_name: Blurred 3-D stack}
