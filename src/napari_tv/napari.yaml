name: napari-tv
display_name: Total Variation
visibility: public
categories: [Image Processing, IO, Dataset]
contributions:
  commands:
    - id: napari-tv.denoise
      title: Denoise
      python_name: napari_tv.widgets.tools.denoise:Denoise
    - id: napari-tv.rof1
      title: ROF1 denoising
      python_name: napari_tv.widgets.tools.denoise:Rof1
    - id: napari-tv.rof2
      title: ROF2 denoising
      python_name: napari_tv.widgets.tools.denoise:Rof2
    - id: napari-tv.tvdis
      title: TV_dis denoising
      python_name: napari_tv.widgets.tools.denoise:TvDis
    - id: napari-tv.tgv
      title: TGV denoising
      python_name: napari_tv.widgets.tools.denoise:Tgv
    - id: napari-tv.graph
      title: Graph TV
      python_name: napari_tv.widgets.tools.graph:GraphTv
    - id: napari-tv.deblur
      title: J-variant deblurring
      python_name: napari_tv.widgets.tools.deblur:Deblur
    - id: napari-tv.deconvolve
      title: Microscope deconvolution
      python_name: napari_tv.widgets.tools.deconvolve:Deconvolve
    - id: napari-tv.inpaint
      title: Inpainting
      python_name: napari_tv.widgets.tools.inpaint:Inpaint
    - id: napari-tv.destripe
      title: Remove stripes
      python_name: napari_tv.widgets.tools.destripe:Destripe
    - id: napari-tv.reconstruct
      title: CS-MRI reconstruction
      python_name: napari_tv.widgets.tools.reconstruct:Reconstruct
    - id: napari-tv.mask
      title: Sampling mask
      python_name: napari_tv.widgets.tools.sampling:SamplingMask
    - id: napari-tv.study
      title: MRI study
      python_name: napari_tv.widgets.tools.study:MriStudy
    - id: napari-tv.compare
      title: Compare models
      python_name: napari_tv.widgets.tools.compare:Compare
    - id: napari-tv.inspect
      title: Inspect
      python_name: napari_tv.widgets.tools.inspect:Inspect
    - id: napari-tv.planes
      title: Three planes
      python_name: napari_tv.widgets.tools.planes:ThreePlanes
    - id: napari-tv.noisy_cells
      title: Fluorescent cells with photon noise
      python_name: napari_tv.viewer.files.samples:noisy_cells
    - id: napari-tv.noisy_photograph
      title: Noisy photograph
      python_name: napari_tv.viewer.files.samples:noisy_photograph
    - id: napari-tv.noisy_colour
      title: Noisy colour photograph
      python_name: napari_tv.viewer.files.samples:noisy_colour
    - id: napari-tv.noisy_mr_slice
      title: Noisy MR slice
      python_name: napari_tv.viewer.files.samples:noisy_mr_slice
    - id: napari-tv.noisy_stack
      title: Noisy 3-D stack
      python_name: napari_tv.viewer.files.samples:noisy_stack
    - id: napari-tv.calcium_movie
      title: Calcium movie
      python_name: napari_tv.viewer.files.samples:calcium_movie
    - id: napari-tv.two_channel_stack
      title: Two-channel stack
      python_name: napari_tv.viewer.files.samples:two_channel_stack
    - id: napari-tv.noisy_sphere
      title: Noisy values on a sphere
      python_name: napari_tv.viewer.files.samples:noisy_sphere
    - id: napari-tv.blurred_photograph
      title: Blurred photograph
      python_name: napari_tv.viewer.files.samples:blurred_photograph
    - id: napari-tv.blurred_text
      title: Blurred page of text
      python_name: napari_tv.viewer.files.samples:blurred_text
    - id: napari-tv.shaken_photograph
      title: Shaken photograph
      python_name: napari_tv.viewer.files.samples:shaken_photograph
    - id: napari-tv.blurred_stack
      title: Blurred 3-D stack
      python_name: napari_tv.viewer.files.samples:blurred_stack
    - id: napari-tv.widefield_stack
      title: Widefield stack
      python_name: napari_tv.viewer.files.samples:widefield_stack
    - id: napari-tv.photograph_under_text
      title: Photograph under text
      python_name: napari_tv.viewer.files.samples:photograph_under_text
    - id: napari-tv.scratched_micrograph
      title: Scratched micrograph
      python_name: napari_tv.viewer.files.samples:scratched_micrograph
    - id: napari-tv.striped_micrograph
      title: Micrograph with shadows
      python_name: napari_tv.viewer.files.samples:striped_micrograph
    - id: napari-tv.shaking_movie
      title: Shaking movie
      python_name: napari_tv.viewer.files.samples:shaking_movie
    - id: napari-tv.height_map
      title: Height map with faulty rows
      python_name: napari_tv.viewer.files.samples:height_map
    - id: napari-tv.ringed_slice
      title: CT slice with rings
      python_name: napari_tv.viewer.files.samples:ringed_slice
    - id: napari-tv.mr_slice
      title: MR slice to undersample
      python_name: napari_tv.viewer.files.samples:mr_slice
    - id: napari-tv.undersampled_scan
      title: Undersampled eight-coil scan
      python_name: napari_tv.viewer.files.samples:undersampled_scan
    - id: napari-tv.beating_phantom
      title: Beating phantom to undersample
      python_name: napari_tv.viewer.files.samples:beating_phantom
    - id: napari-tv.kspace_reader
      title: Open k-space
      python_name: napari_tv.viewer.files.scans:kspace_reader
    - id: napari-tv.medical_reader
      title: Open NIfTI or DICOM
      python_name: napari_tv.viewer.files.readers:medical_reader
    - id: napari-tv.zarr_reader
      title: Open OME-Zarr
      python_name: napari_tv.viewer.files.readers:zarr_reader
    - id: napari-tv.microscope_reader
      title: Open a microscope's own file
      python_name: napari_tv.viewer.files.scenes:microscope_reader
    - id: napari-tv.scenes
      title: Scenes
      python_name: napari_tv.widgets.tools.scenes:SceneList
    - id: napari-tv.mrc_reader
      title: Open MRC
      python_name: napari_tv.viewer.files.readers:mrc_reader
    - id: napari-tv.save_ome_tiff
      title: Save as OME-TIFF
      python_name: napari_tv.viewer.files.readers:save_layers
    - id: napari-tv.save_nifti
      title: Save as NIfTI
      python_name: napari_tv.viewer.files.readers:save_layers
    - id: napari-tv.save_cfl
      title: Save for BART
      python_name: napari_tv.viewer.files.readers:save_cfl
  # What most users need comes first, then MRI, then the papers' models.
  widgets:
    - {command: napari-tv.denoise, display_name: Denoise}
    - {command: napari-tv.deconvolve, display_name: Microscope deconvolution}
    - {command: napari-tv.deblur, display_name: J-variant deblurring}
    - {command: napari-tv.destripe, display_name: Remove stripes}
    - {command: napari-tv.inpaint, display_name: Inpainting}
    - {command: napari-tv.inspect, display_name: Inspect}
    - {command: napari-tv.planes, display_name: Three planes}
    - {command: napari-tv.scenes, display_name: Scenes}
    - {command: napari-tv.reconstruct, display_name: CS-MRI reconstruction}
    - {command: napari-tv.mask, display_name: Sampling mask}
    - {command: napari-tv.study, display_name: MRI study}
    - {command: napari-tv.compare, display_name: Compare models}
    - {command: napari-tv.rof1, display_name: ROF1 denoising}
    - {command: napari-tv.rof2, display_name: ROF2 denoising}
    - {command: napari-tv.tgv, display_name: TGV denoising}
    - {command: napari-tv.tvdis, display_name: TV_dis denoising}
    - {command: napari-tv.graph, display_name: Graph TV}
  menus:
    napari/layers/filter:
      - {command: napari-tv.denoise, group: 1_everyday, order: 0}
      - {command: napari-tv.deconvolve, group: 1_everyday, order: 1}
      - {command: napari-tv.deblur, group: 1_everyday, order: 2}
      - {command: napari-tv.destripe, group: 1_everyday, order: 3}
      - {command: napari-tv.inpaint, group: 1_everyday, order: 4}
      - {command: napari-tv.reconstruct, group: 2_mri, order: 0}
      - {command: napari-tv.compare, group: 3_models, order: 0}
      - {command: napari-tv.rof1, group: 3_models, order: 1}
      - {command: napari-tv.rof2, group: 3_models, order: 2}
      - {command: napari-tv.tgv, group: 3_models, order: 3}
      - {command: napari-tv.tvdis, group: 3_models, order: 4}
      - {command: napari-tv.graph, group: 3_models, order: 5}
    napari/layers/measure:
      - command: napari-tv.inspect
      - command: napari-tv.planes
      - command: napari-tv.study
    napari/layers/data:
      - command: napari-tv.scenes
    napari/file/new_layer:
      - command: napari-tv.mask
  sample_data:
    - {key: noisy_cells, command: napari-tv.noisy_cells, display_name: Fluorescent cells with photon noise}
    - {key: noisy_photograph, command: napari-tv.noisy_photograph, display_name: Noisy photograph}
    - {key: noisy_colour, command: napari-tv.noisy_colour, display_name: Noisy colour photograph}
    - {key: noisy_mr_slice, command: napari-tv.noisy_mr_slice, display_name: Noisy MR slice}
    - {key: noisy_stack, command: napari-tv.noisy_stack, display_name: Noisy 3-D stack}
    - {key: two_channel_stack, command: napari-tv.two_channel_stack, display_name: Two-channel stack}
    - {key: calcium_movie, command: napari-tv.calcium_movie, display_name: Calcium movie}
    - {key: shaking_movie, command: napari-tv.shaking_movie, display_name: Shaking movie}
    - {key: noisy_sphere, command: napari-tv.noisy_sphere, display_name: Noisy values on a sphere}
    - {key: blurred_photograph, command: napari-tv.blurred_photograph, display_name: Blurred photograph}
    - {key: blurred_text, command: napari-tv.blurred_text, display_name: Blurred page of text}
    - {key: shaken_photograph, command: napari-tv.shaken_photograph, display_name: Shaken photograph}
    - {key: blurred_stack, command: napari-tv.blurred_stack, display_name: Blurred 3-D stack}
    - {key: widefield_stack, command: napari-tv.widefield_stack, display_name: Widefield stack}
    - {key: photograph_under_text, command: napari-tv.photograph_under_text, display_name: Photograph under text}
    - {key: scratched_micrograph, command: napari-tv.scratched_micrograph, display_name: Scratched micrograph}
    - {key: striped_micrograph, command: napari-tv.striped_micrograph, display_name: Micrograph with shadows}
    - {key: height_map, command: napari-tv.height_map, display_name: Height map with faulty rows}
    - {key: ringed_slice, command: napari-tv.ringed_slice, display_name: CT slice with rings}
    - {key: mr_slice, command: napari-tv.mr_slice, display_name: MR slice to undersample}
    - {key: undersampled_scan, command: napari-tv.undersampled_scan, display_name: Undersampled eight-coil scan}
    - {key: beating_phantom, command: napari-tv.beating_phantom, display_name: Beating phantom to undersample}
  readers:
    - command: napari-tv.kspace_reader
      filename_patterns: ["*.cfl", "*.hdr", "*.h5", "*.mrd", "*.dat", "*.mat", "*.npy"]
    - command: napari-tv.medical_reader
      filename_patterns: ["*.nii", "*.nii.gz", "*.dcm", "*.ima", "*.dicom"]
      accepts_directories: true
    - command: napari-tv.zarr_reader
      filename_patterns: ["*.zarr"]
      accepts_directories: true
    - command: napari-tv.mrc_reader
      filename_patterns: ["*.mrc", "*.mrcs", "*.rec", "*.map", "*.st", "*.ali"]
    - command: napari-tv.microscope_reader
      filename_patterns: ["*.czi", "*.nd2", "*.lif", "*.lsm", "*.dv", "*.r3d"]
  # For a name with no ending, napari takes the writer with the fewest kinds of layer. So these
  # also list labels, and leave such names to napari's own writer.
  writers:
    - command: napari-tv.save_ome_tiff
      display_name: OME-TIFF with voxel size and channels
      layer_types: [image+, "labels*"]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-tv.save_nifti
      display_name: NIfTI
      layer_types: [image, "labels?"]
      filename_extensions: [.nii.gz, .nii]
    - command: napari-tv.save_cfl
      display_name: BART
      layer_types: [image, "labels?"]
      filename_extensions: [.cfl]
