"""What earlier releases stored, as today's formats have it."""

from typing import Any, Literal

from pydantic import BaseModel, Field

# Format 1 held each network of a rule as one matrix, with a row for each of these inputs and then each hidden unit.
_OF_A_BAND = """sinr_db fade_db dip_db above_usual_db offset_db failures is_retry interference_db surge_db headroom_db
    log_reported_need affordable_db log_need log_ahead lateness pressure log_usual_backlog log_backlog log_demand
    admission margin_db load log_harm"""
_OF_A_JOB = """one slots_left log_slots_left urgency is_last_try log_deadline log_queue unacked_share report_age_slots
    is_blocked log_finding_age log_clear_chance"""
_OF_A_CANDIDATE = """one lead_db snr_db other_band_snr_db load serving_load log_backlog serving_log_backlog overlap
    serving_overlap log_users serving_log_users log_deadline log_finding_age"""


def _with_bands(shared: str, of_a_band: str) -> list[str]:
    return [*shared.split(), *(f"{band}.{name}" for band in ("microwave", "mmwave") for name in of_a_band.split())]


def migrated_rule(table: dict[str, Any]) -> dict[str, Any]:
    if table["format"] > 1:
        return table
    networks = {}
    for name, rows in table.get("networks", {}).items():
        inputs, outputs = _OF_A_CANDIDATE.split(), ["bias_db"]
        if name == "job":
            inputs = _with_bands(_OF_A_JOB, _OF_A_BAND)
            outputs = _with_bands("power_db probe", "order admission margin_db")
        from_inputs, from_hidden = dict(zip(inputs, rows, strict=False)), rows[len(inputs) :]
        from_hidden = [row[len(from_hidden) :] for row in from_hidden]
        networks[name] = {"outputs": outputs, "from_inputs": from_inputs, "from_hidden": from_hidden}
    return {key: value for key, value in table.items() if key != "format"} | {"networks": networks}


class _BuiltIn(BaseModel):
    """Format 1 described a model by its width alone."""

    algo: Literal["ppo", "a2c", "sac", "dqn"]
    actions: Literal["priority", "weights", "rule"]
    width: int = Field(ge=1, le=4096)
    sees_network: bool = False


def migrated_method(table: dict[str, Any]) -> dict[str, Any]:
    if table["format"] > 1:
        return table
    old = _BuiltIn.model_validate(table)
    is_set = old.actions == "priority"
    policy, shape = ("SetPolicy", {"width": old.width}) if is_set else ("MlpPolicy", {"net_arch": [old.width] * 2})
    sizes = {"network": {"sites": 7}, "link": "nr"} if old.sees_network else {}  # Its weights fit any size.
    return old.model_dump() | {"policy": policy, "options": {"policy_kwargs": shape}, "envs": 1, "sizes": [sizes]}


def migrated_tensors(tensors: dict[str, Any]) -> dict[str, Any]:
    """Format 1 held one network, without SAC's entropy weight. A run that was resumed since may still have its file."""
    if not tensors or any(name.startswith("weights/") for name in tensors):
        return tensors
    prefix = "weights/network." if "embed.weight" in tensors else "weights/"
    initial = {"log_entropy_weight": next(iter(tensors.values())).new_zeros(1)}
    return {prefix + name: tensor for name, tensor in tensors.items()} | initial
