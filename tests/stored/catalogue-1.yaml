version: 1
weather:
  mine:
    description: Synthetic weather under other names
    synthetic: true
    files: $STORED_INPUT/weather.nc
    variables:
      east_wind: ZONAL
      north_wind: { name: MERID, units: km/h }
      heat_flux: { name: QH, positive: down }
      mixing_height: null
  remote:
    source: A server of one's own
    licence: CC0
    fetch: { url: "http://127.0.0.1/{time:%Y%m}.nc", every: month, layout: files }
fluxes:
  traffic:
    category: fossil
    files: $STORED_INPUT/flux.nc
    variable: flux
    units: umol m-2 s-1
    proxy: land
    points:
      - { file: $STORED_INPUT/plants.csv, column: MW, units: 1 kt CO2 yr-1, height: power-plant }
    profiles: { weekday: [1, 1, 1, 1, 1, 0.5, 0.5], time_zone: Europe/Berlin }
  mine:
    categories:
      fossil: traffic
      biosphere: { vprm: { parameters: wrf-europe } }
backgrounds:
  air: { files: $STORED_INPUT/air.nc }
