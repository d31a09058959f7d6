# Turns an answer with prometheus-pve-exporter's gauges into the rows of Proxmox's /cluster/resources.
# The query leaves out gauges that are zero, so a state or a lock is there only if it holds.
def series($name): map(select(.metric.__name__ == "pve_" + $name))[0];

[.data.result | group_by(.metric.id)[] | .[0].metric.id as $id | ($id | split("/")) as [$type, $name] |
  {
    id: $id,
    type: $type,
    hastate: series("ha_state").metric.state,
    lock: series("lock_state").metric.state,
    maxcpu: series("cpu_usage_limit").value[1],
    maxmem: series("memory_size_bytes").value[1],
    mem: series("memory_usage_bytes").value[1]
  } +
  if $type == "node" then
    {node: $name, status: (if series("up") then "online" else "offline" end)}
  else
    (series("guest_info").metric | {node, tags, template}) +
    {status: (if series("up") then "running" else "stopped" end)}
  end]
