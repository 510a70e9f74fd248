"""Builds a scenario from Python objects, runs it, and reads the results as DataFrames."""

import fusion_sim as fs

with fs.Study(__file__, __doc__) as study:
    attack = fs.Attack(start=400, end=900, sensors=["cheap1", "cheap4"])
    scenario = fs.Scenario(
        name="thermometers",
        seed=1,
        duration=1200 if study.quick else 2000,
        source=fs.Source(prior=fs.Normal(mean=20, std=2), unit="°C"),
        sensors=[
            fs.Sensor(name="reference", period=5, noise=fs.Normal(std=0.3)),
            fs.Sensor(
                name="cheap",
                count=5,
                offset=0.4,
                noise=fs.Normal(std=0.8),
                compromised=fs.NormalUniform(std=0.8, low=-8, high=8),
                channel=fs.Channel(loss=0.1),
            ),
        ],
        adversary=fs.Schedule(attacks=[attack]),
        fusion=fs.Fusion(window=5, max_attacked=2, rules=["scalable", "bayes", "naive", "oracle"]),
    )
    result = fs.run(scenario)  # With out="some/folder" it also keeps the files and writes the report.

    windows = result.windows
    (ax,) = study.panels()
    for rule, rows in windows.groupby("rule", sort=False):
        error = ((rows.estimate - rows.truth) ** 2).rolling(20).mean() ** 0.5
        ax.plot(rows.end, error, **{**study.style(rule), "marker": ""})
    ax.axvspan(attack.start, attack.end, color="0.92", zorder=0, label="under attack")
    ax.set(xlabel="Time (s)", ylabel="RMS error over 20 windows (°C)", ylim=(0, None))
    study.legend()

    table = result.metrics.xs("mse_attacked", level="metric").sort_values("value")
    errors = ", ".join(f"{row.value:.3f} for {rule}" for rule, row in table.iterrows())
    study.finish(
        table.reset_index(),
        f"While two of the five cheap thermometers are attacked, the mean squared error is {errors}.",
        "With its 95% interval, and the windows behind it:\n" + table.round(4).to_string(),
    )
