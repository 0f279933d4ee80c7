"""The import paths of earlier releases, and where their names are now."""

from mec_core.moved import Moves, Renames

MOVED: Moves = {
    "pipeline.archive": ("pipeline.archive.writer", "pipeline.archive.previous"),
    "pipeline.archive.caveats": "pipeline.archive.limitations",
    "pipeline.archive.census": "pipeline.archive.status_counts",
    "pipeline.archive.disk.draft": "pipeline.archive.disk.atomic_write",
    "pipeline.array_formats": "pipeline.inputs.array_formats",
    "pipeline.campaign": ("pipeline.campaign.run", "pipeline.campaign.campaign"),
    "pipeline.campaign.blocks": ("mec_core.simulation.block", "mec_core.simulation.realizations"),
    "pipeline.campaign.draws": "mec_core.simulation.streams",
    "pipeline.campaign.intake": "pipeline.campaign.journal_writer",
    "pipeline.campaign.rehearsal": "pipeline.campaign.warm_up",
    "pipeline.channel_file": ("pipeline.inputs.channel_file", "pipeline.settings.channels"),
    "pipeline.claims": "pipeline.paper.claims",
    "pipeline.claims.charging": "pipeline.paper.claims.charging",
    "pipeline.claims.demand": "pipeline.paper.claims.demand",
    "pipeline.claims.offloading": "pipeline.paper.claims.offloading",
    "pipeline.claims.report": "pipeline.paper.claims.report",
    "pipeline.claims.solvers": "pipeline.paper.claims.solvers",
    "pipeline.claims.verdict": "pipeline.paper.claims.verdict",
    "pipeline.convergence": "pipeline.report.convergence",
    "pipeline.coordinates": "pipeline.archive.coordinates",
    "pipeline.display": "pipeline.report.display",
    "pipeline.draws": "mec_core.simulation.streams",
    "pipeline.execution.backlog": "pipeline.execution.pending_units",
    "pipeline.execution.connect": "pipeline.execution.remote.connect",
    "pipeline.execution.coordinator": "pipeline.execution.remote.coordinator",
    "pipeline.execution.footprint": "pipeline.execution.cleanup",
    "pipeline.execution.kept": "pipeline.execution.reuse",
    "pipeline.execution.pool": "pipeline.execution.remote.pool",
    "pipeline.execution.remote.roster": "pipeline.execution.remote.worker_notices",
    "pipeline.execution.slurm.janitor": "pipeline.execution.slurm.cleanup_process",
    "pipeline.execution.wire": "pipeline.execution.transport",
    "pipeline.execution.worker": "pipeline.execution.remote.worker",
    "pipeline.figures": "pipeline.report.figures",
    "pipeline.figures.blocks": "pipeline.report.figures.recipes.blocks",
    "pipeline.figures.charging": "pipeline.report.figures.recipes.charging",
    "pipeline.figures.curves": "pipeline.report.figures.recipes.curves",
    "pipeline.figures.demand": "pipeline.report.figures.recipes.demand",
    "pipeline.figures.files": "pipeline.report.figures.files",
    "pipeline.figures.generic": "pipeline.report.figures.generic",
    "pipeline.figures.layout": "pipeline.report.figures.recipes.layout",
    "pipeline.figures.offloading": "pipeline.report.figures.recipes.offloading",
    "pipeline.figures.solvers": "pipeline.report.figures.recipes.solvers",
    "pipeline.figures.style": ("pipeline.report.figures.style", "pipeline.report.figures.captions"),
    "pipeline.folder": "pipeline.archive.disk.folder",
    "pipeline.grid": "pipeline.settings.grid",
    "pipeline.inputs.own_schemes": "pipeline.inputs.custom_functions",
    "pipeline.journal": "pipeline.archive.disk.journal",
    "pipeline.keys": ("pipeline.settings.keys", "pipeline.inputs.channel_file"),
    "pipeline.netcdf": "pipeline.inputs.netcdf",
    "pipeline.paper": "pipeline.paper.__main__",
    "pipeline.presets": "pipeline.settings.files.presets",
    "pipeline.progress": ("pipeline.campaign.progress", "pipeline.terminal"),
    "pipeline.provenance": ("pipeline.archive.provenance", "pipeline.archive.continuation"),
    "pipeline.reader": ("pipeline.archive.reader", "pipeline.archive.opening"),
    "pipeline.records": "pipeline.archive.records",
    "pipeline.samples": "pipeline.archive.samples",
    "pipeline.settings": "pipeline.settings.study",
    "pipeline.settings.ties": "pipeline.settings.dependent",
    "pipeline.settings.ties.pairs": "pipeline.settings.dependent.zipped",
    "pipeline.settings.ties.references": "pipeline.settings.dependent.references",
    "pipeline.settings.ties.scenarios": "pipeline.settings.dependent.scenarios",
    "pipeline.statistics": ("pipeline.report.statistics", "pipeline.report.intervals"),
    "pipeline.summary": ("pipeline.report.summary", "pipeline.report.table"),
    "pipeline.units": "pipeline.settings.units",
    "pipeline.usage": "pipeline.settings.usage",
    "pipeline.values": "pipeline.settings.values",
    "pipeline.variables": "pipeline.archive.variables",
    "pipeline.work": ("pipeline.campaign.work", "pipeline.campaign.blocks"),
    "pipeline.yaml_file": "pipeline.settings.files.yaml_file",
}

RENAMED: Renames = {
    "pipeline.archive.writer": {
        "Held": "pipeline.archive.previous:Held",
        "inspect": "pipeline.archive.previous:inspect",
    },
    "pipeline.campaign.run": {
        "MOST_REALIZATION_BYTES": "pipeline.campaign.campaign:MOST_REALIZATION_BYTES",
        "checkpoints": "pipeline.campaign.campaign:checkpoints",
    },
    "pipeline.archive.summary.writing": {
        "CHUNK_CACHE_BYTES": "pipeline.archive.disk.checksums:CHUNK_BYTES"
    },
    "pipeline.archive.caveats": {"caveats": "pipeline.archive.limitations:interval_limitations"},
    "pipeline.archive.census": {
        "Census": "pipeline.archive.status_counts:StatusCounts",
        "MANY": "pipeline.archive.status_counts:TROUBLED_SHARE",
    },
    "pipeline.archive.derived": {
        "QUESTIONS": "pipeline.adapters:QUESTIONS",
        "Question": "pipeline.adapters:Question",
        "SLIVER": "pipeline.archive.variables.derived:SMALL_SHARE",
        "SO_FAR": "pipeline.adapters:SO_FAR",
        "answer": "pipeline.adapters:answer",
    },
    "pipeline.archive.disk.atomic_write": {
        "Overtaken": "pipeline.archive.disk.atomic_write:ArchiveChanged",
        "draft_of": "pipeline.archive.disk.atomic_write:temporary_file_for",
        "rehearse": "pipeline.archive.disk.atomic_write:check_writable",
        "remove_drafts": "pipeline.archive.disk.atomic_write:remove_temporary_files",
    },
    "pipeline.archive.disk.folder": {
        "InUse": "pipeline.archive.disk.folder:FolderInUse",
        "check_room": "pipeline.archive.disk.folder:check_disk_space",
        "claim": "pipeline.archive.disk.folder:lock_output_folder",
        "in_words": "pipeline.archive.disk.folder:format_bytes",
    },
    "pipeline.archive.disk.framing": {
        "framed": "pipeline.archive.disk.framing:encode_record",
        "heading": "pipeline.archive.disk.framing:read_study_record",
    },
    "pipeline.archive.in_memory": {"InMemory": "pipeline.adapters:InMemory"},
    "pipeline.archive.summary.pages": {
        "bound": "pipeline.archive.summary.pages:join_pages",
        "coalesced": "pipeline.archive.summary.pages:merge_consecutive",
        "unbound": "pipeline.archive.summary.pages:split_pages",
    },
    "pipeline.archive.summary.quantities": {
        "Tallied": "pipeline.adapters:Tallied",
        "WORST": "pipeline.adapters:WORST",
        "tallied": "pipeline.adapters:tallied",
    },
    "pipeline.archive.summary.tally": {
        "LEVEL_ERROR": "pipeline.archive.summary.tally:BIN_ERROR",
        "WORST_KEPT": "pipeline.archive.summary.tally:WORST_COUNT",
        "combined": "pipeline.archive.summary.tally:sum_by_key",
        "keys_of": "pipeline.archive.summary.tally:bin_keys",
        "levels_of": "pipeline.archive.summary.tally:bin_centres",
    },
    "pipeline.archive.variables": {
        "Block": "mec_core:Outcome",
        "OF_CHARGING": "pipeline.adapters:OF_CHARGING",
        "SHARES": "pipeline.adapters:SHARES",
        "YES_OR_NO": "pipeline.adapters:YES_OR_NO",
    },
    "pipeline.campaign.blocks": {
        "Drawn": "pipeline.adapters:Drawn",
        "History": "pipeline.adapters:History",
        "Offloaded": "mec_core.simulation.realizations:SolutionCache",
    },
    "pipeline.campaign.intake": {
        "Intake": "pipeline.campaign.journal_writer:JournalWriter",
        "watched": "pipeline.campaign.journal_writer:with_driver_load",
    },
    "pipeline.campaign.rehearsal": {"rehearsals": "pipeline.campaign.warm_up:warm_up_calls"},
    "pipeline.execution.cleanup": {
        "SECONDS_TO_DIE": "pipeline.execution.cleanup:KILL_TIMEOUT_SECONDS",
        "SHORT_AND_PLAIN": "pipeline.execution.cleanup:USABLE_TEMP_PATH",
        "remove_footprint": "pipeline.execution.cleanup:clean_up_ray",
    },
    "pipeline.execution.compiling": {"get_ready": "pipeline.execution.compiling:prepare_job"},
    "pipeline.execution.environment": {
        "ONLY_NODE": "pipeline.execution.environment:SINGLE_NODE_TUNING"
    },
    "pipeline.execution.messages": {
        "Patience": "pipeline.execution.messages:Timeouts",
        "Run": "pipeline.adapters:RunWithBacklog",
    },
    "pipeline.execution.on_ray": {
        "SECONDS_TO_EXIT": "pipeline.execution.on_ray:EXIT_TIMEOUT_SECONDS"
    },
    "pipeline.execution.pending_units": {
        "Backlog": "pipeline.execution.pending_units:PendingUnits",
        "FIRST_SIZE": "pipeline.execution.pending_units:FIRST_UNIT_SIZE",
        "GROWTH": "pipeline.execution.pending_units:MAX_GROWTH",
        "PIECES": "pipeline.execution.pending_units:RETRY_PIECES",
        "STILL_GROWING": "pipeline.execution.pending_units:RETIME_GROWTH",
        "USUAL_SECONDS": "pipeline.execution.pending_units:TARGET_SECONDS",
        "cause_of": "pipeline.errors:cause_of",
        "usual_seconds": "pipeline.execution.pending_units:target_seconds",
    },
    "pipeline.execution.remote.coordinator": {
        "spread": "pipeline.execution.remote.coordinator:start_slurm_nodes"
    },
    "pipeline.execution.remote.pool": {
        "CENSUS_SECONDS": "pipeline.execution.remote.pool:CHECK_INTERVAL_SECONDS",
        "GRACE": "pipeline.execution.remote.pool:RETRY_TIMEOUT_FACTOR",
        "LATE": "pipeline.execution.remote.pool:LATE_FRACTION",
        "Member": "pipeline.execution.remote.pool:WorkerState",
        "SLOWDOWN": "pipeline.execution.remote.pool:TIMEOUT_FACTOR",
        "Work": "pipeline.adapters:PoolWork",
    },
    "pipeline.execution.remote.worker_notices": {
        "Roster": "pipeline.execution.remote.worker_notices:WorkerNotices"
    },
    "pipeline.execution.reuse": {
        "end_idle": "pipeline.execution.reuse:close_idle_executor",
        "kept_executor": "pipeline.execution.reuse:reusable_executor",
    },
    "pipeline.execution.slurm.allocation": {
        "check_inside": "pipeline.execution.slurm.allocation:check_inside_allocation",
        "own_ip": "pipeline.execution.slurm.allocation:local_ip",
    },
    "pipeline.execution.slurm.cleanup_process": {
        "hire": "pipeline.execution.slurm.cleanup_process:start_cleanup_process"
    },
    "pipeline.execution.slurm.node": {
        "SECONDS_BETWEEN_LOOKS": "pipeline.execution.slurm.node:POLL_SECONDS",
        "hold_node": "pipeline.execution.slurm.node:run_node",
    },
    "pipeline.execution.slurm.step": {
        "ABOUT_THE_JOB": "pipeline.execution.slurm.step:JOB_VARIABLE_PREFIXES",
        "HARMLESS": "pipeline.execution.slurm.step:HARMLESS_WARNING",
        "SECONDS_BETWEEN_QUESTIONS": "pipeline.execution.slurm.step:SECONDS_BETWEEN_TIME_CHECKS",
        "SECONDS_TO_LEAVE": "pipeline.execution.slurm.step:EXIT_TIMEOUT_SECONDS",
    },
    "pipeline.execution.transport": {
        "Parcel": "pipeline.execution.transport:Pickled",
        "Wire": "pipeline.execution.transport:Connection",
    },
    "pipeline.inputs.array_formats": {
        "Stored": "pipeline.inputs.array_formats.stored:StoredArray",
        "canonical": "pipeline.inputs.array_formats.containers:canonical_name",
    },
    "pipeline.inputs.array_formats.containers": {
        "canonical": "pipeline.inputs.array_formats.containers:canonical_name",
        "named": "pipeline.inputs.array_formats.containers:flatten",
    },
    "pipeline.inputs.array_formats.stored": {
        "Stored": "pipeline.inputs.array_formats.stored:StoredArray",
        "joined": "pipeline.inputs.array_formats.stored:join_complex",
        "numbers": "pipeline.inputs.array_formats.stored:numeric_array",
    },
    "pipeline.inputs.axes": {"described": "pipeline.inputs.axes:describe_array"},
    "pipeline.inputs.own_schemes": {"OwnScheme": "pipeline.inputs.custom_functions:CustomFunction"},
    "pipeline.paper.claims.verdict": {"level": "pipeline.paper.claims.verdict:constant"},
    "pipeline.report.cautions": {
        "Caution": "pipeline.report.result_warnings:ResultWarning",
        "MOST_NAMED": "pipeline.report.warning_words:MOST_NAMED",
        "cautions": "pipeline.report.result_warnings:result_warnings",
        "where": "pipeline.adapters:where",
    },
    "pipeline.report.display": {
        "REGRETS": "pipeline.adapters:REGRETS",
        "SINCE_VERSION_2": "pipeline.adapters:SINCE_VERSION_2",
    },
    "pipeline.report.figures": {"RECIPES": "pipeline.settings.recipes:RECIPES"},
    "pipeline.report.figures.blocks": {
        "KEY": "pipeline.report.figures.lines:MODES_NOTE",
        "profile": "pipeline.adapters:profile_figure",
        "shade_modes": "pipeline.report.figures.lines:shade_modes",
    },
    "pipeline.report.figures.charging": {
        "beams": "pipeline.adapters:beams_figure",
        "charging_schemes": "pipeline.adapters:charging_schemes_figure",
        "fairness": "pipeline.adapters:fairness_figure",
    },
    "pipeline.report.figures.chosen": {"Choice": "pipeline.report.figures.description:Plot"},
    "pipeline.report.figures.curves": {
        "MOST_SLACKS": "pipeline.adapters:MOST_SLACKS",
        "SLACK": "pipeline.adapters:SLACK",
        "family": "pipeline.adapters:family",
        "name": "pipeline.adapters:name",
        "nearest": "pipeline.report.figures.recipes.paper:nearest",
        "plot": "pipeline.adapters:plot",
        "plot_by_slack": "pipeline.adapters:plot_by_slack",
        "slacks": "pipeline.adapters:slacks",
        "users_axis": "pipeline.adapters:users_axis",
    },
    "pipeline.report.figures.demand": {
        "energy_request": "pipeline.adapters:energy_request_figure",
        "latency": "pipeline.adapters:latency_figure",
        "network_size": "pipeline.adapters:network_size_figure",
    },
    "pipeline.report.figures.kinds": {"Drawing": "pipeline.adapters:DrawingWithKinds"},
    "pipeline.report.figures.layout": {"layout": "pipeline.adapters:layout_figure"},
    "pipeline.report.figures.offloading": {
        "partial_vs_binary": "pipeline.adapters:partial_vs_binary_figure",
        "power_control": "pipeline.adapters:power_control_figure",
        "tradeoff": "pipeline.adapters:tradeoff_figure",
    },
    "pipeline.report.figures.recipes.blocks": {
        "KEY": "pipeline.report.figures.lines:MODES_NOTE",
        "profile": "pipeline.adapters:profile_figure",
        "shade_modes": "pipeline.report.figures.lines:shade_modes",
    },
    "pipeline.report.figures.recipes.charging": {
        "beams": "pipeline.adapters:beams_figure",
        "charging_schemes": "pipeline.adapters:charging_schemes_figure",
        "fairness": "pipeline.adapters:fairness_figure",
    },
    "pipeline.report.figures.recipes.curves": {
        "MOST_SLACKS": "pipeline.adapters:MOST_SLACKS",
        "SLACK": "pipeline.adapters:SLACK",
        "family": "pipeline.adapters:family",
        "name": "pipeline.adapters:name",
        "nearest": "pipeline.report.figures.recipes.paper:nearest",
        "plot": "pipeline.adapters:plot",
        "plot_by_slack": "pipeline.adapters:plot_by_slack",
        "slacks": "pipeline.adapters:slacks",
        "users_axis": "pipeline.adapters:users_axis",
    },
    "pipeline.report.figures.recipes.demand": {
        "energy_request": "pipeline.adapters:energy_request_figure",
        "latency": "pipeline.adapters:latency_figure",
        "network_size": "pipeline.adapters:network_size_figure",
    },
    "pipeline.report.figures.recipes.layout": {"layout": "pipeline.adapters:layout_figure"},
    "pipeline.report.figures.recipes.links": {
        "coordination": "pipeline.adapters:coordination_figure"
    },
    "pipeline.report.figures.recipes.offloading": {
        "partial_vs_binary": "pipeline.adapters:partial_vs_binary_figure",
        "power_control": "pipeline.adapters:power_control_figure",
        "tradeoff": "pipeline.adapters:tradeoff_figure",
    },
    "pipeline.report.figures.recipes.reliability": {
        "reliability": "pipeline.adapters:reliability_figure"
    },
    "pipeline.report.figures.recipes.solvers": {
        "MOST_TASKS": "pipeline.adapters:MOST_TASKS",
        "convergence": "pipeline.adapters:convergence_figure",
    },
    "pipeline.report.figures.recipes.sustain": {
        "completed_from": "pipeline.adapters:completed_from",
        "first_steady_block": "pipeline.report.figures.computed:first_steady_block",
        "sustain": "pipeline.adapters:sustain_figure",
    },
    "pipeline.report.figures.selection": {
        "check_variable": "pipeline.adapters:check_variable",
        "member_of": "pipeline.adapters:member_of",
    },
    "pipeline.report.figures.solvers": {
        "MOST_TASKS": "pipeline.adapters:MOST_TASKS",
        "convergence": "pipeline.adapters:convergence_figure",
    },
    "pipeline.report.figures.style": {
        "legend": "pipeline.adapters:legend",
        "letter": "pipeline.adapters:letter",
        "scale_y": "pipeline.adapters:scale_y",
    },
    "pipeline.settings.arguments": {
        "CommandLine": "pipeline.adapters:CommandLine",
        "read_command_line": "pipeline.adapters:read_command_line",
        "swept_names": "pipeline.settings.files.presets:swept_names",
    },
    "pipeline.settings.files.nodes": {"coded": "pipeline.adapters:coded"},
    "pipeline.settings.grid": {"Tie": "pipeline.settings.grid:Dependency"},
    "pipeline.settings.ties.pairs": {"paired": "pipeline.settings.dependent.zipped:zip_keys"},
    "pipeline.settings.ties.references": {
        "follow": "pipeline.settings.dependent.references:resolve_references"
    },
    "pipeline.settings.ties.scenarios": {
        "joined": "pipeline.settings.dependent.scenarios:join_scenarios"
    },
    "pipeline.settings.values": {"written": "pipeline.settings.values:as_text"},
}

# How the archives of earlier releases describe those keys whose meaning is worded differently.
FORMER_MEANINGS = {
    "solver": "solver",
    "interference": "interference model",
    "processing": "processing of data at an AP",
    "pilot_reuse": "groups of cells with their own pilots",
    "power_limits": "treatment of power limits",
    "energy_slack": "extra energy spent on a longer charging time",
    "csi": "channel knowledge",
    "request_margin": "share by which an AP aims above requests",
    "printed_signs": "signs of Theorem 2 as printed",
    "blocks": "consecutive blocks",
    "schedule": "modes of the blocks",
    "layout": "layout of users",
    "side": "side of the square",
    "line_of_sight": "line of sight",
    "Gamma1": "uplink gap to capacity",
    "Gamma2": "downlink gap to capacity",
    "c": "user's computing cost",
    "d_m": "server's computing cost",
    "kappa_u": "user's switched capacitance",
    "kappa_m": "server's switched capacitance",
    "harvester_b": "harvester's turning point",
    "sensitivity": "least input of a harvester",
    "u_spread": "tasks are uniform within this share of u",
    "shadowing": "deviation of shadowing",
}
