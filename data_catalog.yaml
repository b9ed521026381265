# Names for weather and fluxes. To add your own, write a file of this form (see docs/data.md) and
# pass it as --catalog FILE, or as catalog=FILE in Python.
version: 1

weather:
  builtin:
    builtin: atmosphere
    synthetic: true
    description: >-
      A synthetic global atmosphere for any date from 1800 to 2200, 2.5° and 3-hourly: jets,
      travelling waves, and a daily boundary layer over land. It has no terrain.
    source: Formulas, and the GLOBE land mask
    licence: MIT

fluxes:
  builtin:
    description: Synthetic global fluxes with realistic totals, at 30″.
    categories:
      fossil: builtin-fossil
      biosphere: builtin-biosphere
      ocean: builtin-ocean

  builtin-fossil:
    builtin: fossil
    category: fossil
    synthetic: true
    description: >-
      National totals for 2008, spread over the world's towns by population, with the twelve largest
      power plants of Moscow as points.
    source: CDIAC national totals; GeoNames; Global Power Plant Database; CoCO2 point-source catalogue
    citation: CDIAC; GeoNames; World Resources Institute; Guevara et al. (2024)
    licence: CC BY 4.0 (GeoNames, World Resources Institute)

  builtin-biosphere:
    builtin: biosphere
    category: biosphere
    synthetic: true
    description: A monthly seasonal cycle and a steady sink for each land-cover class.
    source: Formulas, on MODIS MCD12C1 land cover for 2019 and the GLOBE land mask
    citation: NASA MODIS MCD12C1 v006; NOAA GLOBE
    licence: Public domain (NASA, NOAA)

  builtin-ocean:
    builtin: ocean
    category: ocean
    synthetic: true
    description: Outgassing in the tropics and uptake in middle latitudes, up to the 30″ coast.
    source: Formulas, on the GLOBE land mask
    citation: NOAA GLOBE
    licence: Public domain (NOAA)
