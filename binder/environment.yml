# As ../environment.yml. The package itself is installed by postBuild.
name: gelca-nb
channels:
  - conda-forge
dependencies:
  - python=3.12
  - cartopy
  - cf-units
  - holoviews
  - jupyterlab
  - netcdf4
  - numba
  - numpy
  - pandas
  - panel
  - rasterio
  - scipy
  - xarray
  - pip
