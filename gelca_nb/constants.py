"""Physical constants, in SI units."""

EARTH_RADIUS = 6.371e6  # m
EARTH_ROTATION = 7.292e-5  # s-1
GRAVITY = 9.80665  # m s-2
GAS_CONSTANT = 287.05  # J kg-1 K-1, dry air
HEAT_CAPACITY = 1004.6  # J kg-1 K-1, dry air at constant pressure
VON_KARMAN = 0.4

MOLAR_MASS_AIR = 0.028965  # kg mol-1
MOLAR_MASS_CARBON = 0.012011  # kg mol-1
MOLAR_MASS_CO2 = 0.044009  # kg mol-1

STANDARD_PRESSURE = 101325.0  # Pa
STANDARD_TEMPERATURE = 288.15  # K
STANDARD_LAPSE_RATE = 0.0065  # K m-1
# At the standard lapse rate, temperature goes as pressure to this power.
LAPSE_EXPONENT = GAS_CONSTANT * STANDARD_LAPSE_RATE / GRAVITY

HOUR = 3600.0  # s
DAY = 86400.0  # s
YEAR = 365.25 * DAY  # s
