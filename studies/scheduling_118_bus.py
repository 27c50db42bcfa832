"""Tables 5 and 6 of Wu, Shahidehpour and Al-Abdulwahab, on the built-in `bus118`.

Its units, ratings, wind and PV are not the paper's, so only the direction of each effect compares.
The wind farms are scaled up to the paper's available energy; as built in, they are hardly ever
curtailed. The scenarios are not reduced, so that the intervals hold.
Give their number; by default 185.
"""

import sys

import gridils

# By participation, as published: cost, LMP, wind curtailment in MWh, and penetration in %.
PUBLISHED = {
    0.0: ("", "", "6,948", "13.4"),
    0.2: ("1,660,250 ± 22,937", "19.06 ± 0.23", "4,958", "17.3"),
    0.3: ("1,652,905 ± 25,193", "18.73 ± 0.11", "", ""),
}
PUBLISHED_WIND_MWH = 24_631


def main(count: int) -> None:
    net = gridils.read_network("bus118")
    is_wind = net.sgen["resource"] == "wind"
    farms = net.sgen.loc[is_wind, "name"].tolist()
    scale = PUBLISHED_WIND_MWH / net["hourly_profiles"][farms].to_numpy().sum()
    net["hourly_profiles"][farms] *= scale
    net.sgen.loc[is_wind, "max_p_mw"] *= scale
    names = ("Cost", "LMP", "Wind curtailed, MWh", "Wind penetration, %")
    print("| Participation | Gap, % |", " | ".join(f"{name} | Published" for name in names), "|")
    print("|---" * 10 + "|")
    for share, published in PUBLISHED.items():
        result = gridils.schedule(net, participation=share, scenarios=count)
        if result.status != "solved":
            raise RuntimeError(result.reason)
        mean, half = (
            result.estimates.set_index("quantity")[name] for name in ("mean", "half_width")
        )
        wind = result.renewables[result.renewables["name"].isin(farms)]
        computed = (
            f"{mean['cost']:,.0f} ± {half['cost']:,.0f}",
            f"{mean['lmp']:.2f} ± {half['lmp']:.2f}",
            f"{wind['available_mw'].sum() - wind['output_mw'].sum():,.0f}",
            f"{100 * wind['output_mw'].sum() / result.hours['load_mw'].sum():.2f}",
        )
        pairs = " | ".join(" | ".join(pair) for pair in zip(computed, published, strict=True))
        print(f"| {share} | {100 * result.gap:.2f} | {pairs} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 185)
