# conda env create -f environment.yml
# Conda provides the compiled libraries; pip adds the rest of what pyproject.toml asks for.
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
  - pip:
      - --editable .[fetch]
