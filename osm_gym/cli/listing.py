"""osm-gym list"""

from osm_gym.cli import options


def listing(as_json: options.AsJson = False) -> None:
    """Show the policies with their guarantees, the graphs and the environments."""
    import gymnasium

    from osm_gym.graphs.catalogue import CATALOGUE
    from osm_gym.graphs.generators import COMMON_OPTIONS, FAMILIES
    from osm_gym.lookup import policy_class, registered
    from osm_gym.reports.terminal import plain, table

    guarantees = {name: policy_class(name).guarantee for name in registered()}
    generators = {name: [*COMMON_OPTIONS, *family.own_options] for name, family in FAMILIES.items()}
    environments = [name for name, spec in gymnasium.registry.items() if str(spec.entry_point).startswith("osm_gym.")]
    graphs = ["default", *CATALOGUE]
    if as_json:
        policies = [{"name": name, **guarantee._asdict()} for name, guarantee in guarantees.items()]
        options.print_json(
            {"policies": policies, "graphs": graphs, "generators": generators, "environments": environments}
        )
        return
    rows = [
        (name, f"{ratio:.3f}" if ratio else "none", model, source)
        for name, (ratio, model, source) in guarantees.items()
    ]
    options.show(table(["policy", "proven ratio", "model", "source"], rows, text_columns=4))
    print()
    options.show(
        table(["generator", "options"], [(n, ", ".join(keys)) for n, keys in generators.items()], text_columns=2)
    )
    print()
    options.show(plain(f"Graphs: {', '.join(graphs)}"))
    options.show(plain(f"Environments: {', '.join(environments)}"))
