"""Write the table of the bundled job `r134a-table`, from CoolProp and with the digits of a data sheet.

python benchmarks/example_table.py > runs/r134a-table.csv
"""

from CoolProp.CoolProp import PropsSI

PRESSURES = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16)


def main() -> None:
    print("R134a: saturated and superheated vapour\n")
    print("Pressure,Temperature,Density,Enthalpy,Entropy\n(bar),(°C),(kg/m3),(kJ/kg),(kJ/kg-K)")
    for bar in PRESSURES:
        dew = PropsSI("T", "P", bar * 1e5, "Q", 1, "R134a")
        for state in (("Q", 1), *(("T", t + 273.15) for t in range(-20, 121, 10) if t + 273.15 > dew + 1)):
            T, rho, h, s = (PropsSI(name, "P", bar * 1e5, *state, "R134a") for name in "TDHS")
            print(f"{bar},{T - 273.15:.3f},{rho:#.5g},{h / 1e3:.2f},{s / 1e3:.4f}")


if __name__ == "__main__":
    main()
