# Mocks of PowerCLI's cmdlets, over the cluster in cluster.json. VMs of the same names lie outside it.
$ErrorActionPreference = 'Stop'
$world = Get-Content cluster.json -Raw | ConvertFrom-Json
$today = [datetime]'2026-03-09'

function Ask { [Console]::WriteLine("?`t" + ($args -join "`t")); [int][Console]::ReadLine() }
function cara-audit { $null = Ask cara-audit @args }
function Get-Date { $today }
function Get-Cluster($Name) { [pscustomobject]@{ ExtensionData = @{ ResourcePool = 'pool' } } }
function Get-VM([Parameter(ValueFromPipeline)] $Location) {
  $world.vms | Where-Object { -not $_.Deleted -or $today -lt '2026-03-10' }
  if (-not $Location) { $world.vms }
}
function Get-VMHost([Parameter(ValueFromPipeline)] $Location) { $world.hosts }
function Get-Template { $world.templates }
function Get-DrsRule($Cluster) { $world.rules }
function Get-DrsVMHostRule($Cluster) { $world.hostRules }

function Get-Stat {
  [CmdletBinding()] param($Entity, $Stat, $Start, $IntervalMins)
  if ($Start -lt $today.AddDays(-7) -or $IntervalMins -ne 30) { throw 'vCenter keeps half hours for a week' }
  $first = [datetime]'2026-03-02'
  foreach ($vm in $Entity) {
    $from = [int](($Start - $first).TotalMinutes / 30)
    $steps = @($from..($from + 336) | Where-Object { $null -ne $vm.Loads[$_] })
    if (-not $steps) { Write-Error "The metric counter does not exist for $($vm.Name)" }
    foreach ($step in $steps) {
      $sample = @{ Entity = $vm.Name; Timestamp = $first.AddMinutes(30 * $step); Unit = 'MHz' }
      [pscustomobject]($sample + @{ Value = $vm.Loads[$step]; Instance = '' })
      if ($step -eq $from) { [pscustomobject]($sample + @{ Value = 1; Instance = '0' }) }
    }
  }
}

function Move-VM {
  [CmdletBinding()] param($VM, $Destination)
  if (Ask move $VM.Name $Destination.Name) { Write-Error 'The host refused' }
  $VM.ExtensionData.Runtime.Host = $Destination.Id
}
foreach ($view in $world.templates.ExtensionData) {
  $view | Add-Member ScriptMethod MarkAsVirtualMachine {
    param($Pool, $VMHost)
    if ($Pool -ne 'pool') { throw 'no resource pool' }
    $this.Runtime.Host = $VMHost
  }
  $view | Add-Member ScriptMethod MarkAsTemplate { $null = Ask move $this.Name $this.Runtime.Host.Substring(11) }
}
