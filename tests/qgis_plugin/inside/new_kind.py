"""The fields of a kind of covariate that was added to the table alone."""

from driver import finish, layer, plugin, run

ground = {"POINTS": layer("gold"), "WINDOW": layer("window"), "CELL_SIZE": "4 km"}
faults = layer("faults")
finish(
    {
        "fields": {
            tool.name(): {
                each.name(): [each.type(), bool(each.flags() & each.Flag.FlagAdvanced)]
                for each in tool.parameterDefinitions()
                if "NEAR" in each.name()
            }
            for tool in plugin.provider.algorithms()
        },
        "fit": run("fit", **ground, NEAR_TO=faults, NEAR_LIMITS="1,5"),
        "no limits": run("fit", **ground, NEAR_TO=faults),
    }
)
