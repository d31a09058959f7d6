# Exports a vSphere cluster for cara-audit, and makes its moves. Load it in PowerCLI with: . ./vsphere.ps1

# Adds the week that vCenter has, in half-hour means, to the folder stats.
function Export-Week($Cluster) {
  $null = New-Item stats -ItemType Directory -Force
  $now = Get-Date
  # A VM that was off all week has no counter. That error must not end the export.
  $query = @{ Stat = 'cpu.usagemhz.average'; Start = $now.AddDays(-7); IntervalMins = 30; ErrorAction = 'Continue' }
  Get-Stat -Entity ($Cluster | Get-VM) @query |
    Where-Object Instance -eq '' |
    Select-Object Entity, @{ n = 'Time'; e = { $_.Timestamp.ToUniversalTime().ToString('o') } }, Value, Unit |
    Export-Csv "stats/$($now.ToString('yyyyMMdd-HHmmss')).csv" -NoTypeInformation -Encoding UTF8
}

# Get-VM leaves templates out.
function Get-HostedTemplate($Hosts) {
  Get-Template | Where-Object HostId -in $Hosts.Id
}

# The hosts that all of these VM-to-host rules leave.
function Select-Permitted($Hosts, $Rules) {
  foreach ($rule in $Rules) {
    $wanted = "$($rule.Type)" -notlike '*NotRunOn'
    $Hosts = @($Hosts | Where-Object { ($_.Id -in $rule.VMHostGroup.Member.Id) -eq $wanted })
  }
  $Hosts | ForEach-Object Name
}

# Writes placement.csv and hosts.csv.
function Export-Inventory($Cluster) {
  $ErrorActionPreference = 'Stop'
  $hosts = @($Cluster | Get-VMHost)
  $vms = @($Cluster | Get-VM)
  $hostRules = @(Get-DrsVMHostRule -Cluster $Cluster | Where-Object Enabled)
  $count = 0
  $labels = foreach ($rule in Get-DrsRule -Cluster $Cluster | Where-Object Enabled) {
    $members = @($rule.VMIds | Where-Object { $_ -in $vms.Id })
    # A comma or a space in a rule's name would part it into two labels.
    $label = "drs$((++$count))-$($rule.Name -replace '\W+', '-')"
    if ($members.Count -gt 1) { [pscustomobject]@{ Label = $label; Type = "$($rule.Type)"; Members = $members } }
  }

  $rows = @(foreach ($vm in $vms) {
    $rules = @($hostRules | Where-Object { $vm.Id -in $_.VMGroup.Member.Id })
    $allowed = @(if ($rules) { Select-Permitted $hosts $rules })
    # With one allowed host it would count as staying down after a loss, but HA may break a "should" rule.
    $pinned = $rules -and -not ($allowed -ne $vm.VMHost.Name)
    if ($pinned) { $allowed = @(Select-Permitted $hosts @($rules | Where-Object Type -like 'Must*')) }
    if ($rules -and -not $allowed) { $allowed = @($vm.VMHost.Name) }
    $own = @($labels | Where-Object { $vm.Id -in $_.Members })
    [pscustomobject]@{
      Name = $vm.Name; VMHost = $vm.VMHost.Name; PowerState = $vm.PowerState; Template = $false
      NumCpu = $vm.NumCpu; MemoryMB = [long]$vm.MemoryMB; pinned = $pinned; allowed = $allowed -join ';'
      apart = ($own | Where-Object Type -eq VMAntiAffinity).Label -join ';'
      together = ($own | Where-Object Type -eq VMAffinity).Label -join ';'
    }
  })
  $rows += foreach ($template in Get-HostedTemplate $hosts) {
    $hardware = $template.ExtensionData.Config.Hardware
    [pscustomobject]@{
      Name = $template.Name; VMHost = ($hosts | Where-Object Id -eq $template.HostId).Name
      PowerState = 'PoweredOff'; Template = $true; NumCpu = $hardware.NumCPU; MemoryMB = $hardware.MemoryMB
    }
  }
  $rows | Where-Object { $_ } | Export-Csv placement.csv -NoTypeInformation -Encoding UTF8

  $hosts | ForEach-Object {
    $threads = if ($_.HyperthreadingActive) { $_.ExtensionData.Hardware.CpuInfo.NumCpuThreads } else { $_.NumCpu }
    [pscustomobject]@{
      Host = $_.Name; ConnectionState = $_.ConnectionState; Cores = $_.NumCpu; Threads = $threads
      CpuTotalMhz = $_.CpuTotalMhz; MemoryMB = [long][math]::Floor($_.MemoryTotalMB)
    }
  } | Export-Csv hosts.csv -NoTypeInformation -Encoding UTF8
}

# Given a name, PowerCLI would read it as a wildcard, and look in the whole of vCenter.
function Select-Named($Items, $Cell) {
  $name = $Cell -replace "^'(?='*[-=+@])"  # the apostrophe that guards a spreadsheet
  $found = @($Items | Where-Object Name -ceq $name)
  if ($found.Count -ne 1) { throw "Stopped: the cluster has $($found.Count) of the name $name." }
  $found[0]
}

# Makes the moves that `cara-audit moves --out` wrote.
function Move-Listed {
  [CmdletBinding(SupportsShouldProcess)] param($Cluster, $Path)
  $ErrorActionPreference = 'Stop'
  $hosts = @($Cluster | Get-VMHost)
  $moves = @(Import-Csv -LiteralPath $Path -Encoding UTF8)
  foreach ($move in $moves | Where-Object from) {
    $vm = Select-Named (@($Cluster | Get-VM) + @(Get-HostedTemplate $hosts)) $move.vm
    $from = Select-Named $hosts $move.from
    $to = Select-Named $hosts $move.to
    if (-not $PSCmdlet.ShouldProcess($vm.Name, "Move to $($to.Name)")) { continue }
    $view = $vm.ExtensionData
    if ("$($view.Runtime.Host)" -ne $from.Id) { throw "Stopped: $($vm.Name) is not on $($from.Name)." }
    if ($view.Config.Template) {
      # A template cannot migrate. It is made a VM on its new host, and then a template again.
      $view.MarkAsVirtualMachine($Cluster.ExtensionData.ResourcePool, $to.ExtensionData.MoRef)
      $view.MarkAsTemplate()
    } else {
      $null = Move-VM -VM $vm -Destination $to -ErrorAction Stop
    }
  }
  $moves | Where-Object { -not $_.from } | ForEach-Object { "Now create $($_.vm) on $($_.to)." }
}
