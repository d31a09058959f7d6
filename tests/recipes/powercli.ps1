# Mocks of PowerCLI's cmdlets, over the cluster in cluster.json. One VM of the same name lies outside it.
$ErrorActionPreference = 'Stop'
$world = Get-Content cluster.json -Raw | ConvertFrom-Json

function Ask { [Console]::WriteLine("?`t" + ($args -join "`t")); $null = [Console]::ReadLine() }
function cara-audit { Ask cara-audit @args }
function Get-Cluster($Name) { $Name }
function Get-VM([Parameter(ValueFromPipeline)] $Location) {
  $world.vms
  if (-not $Location) { $world.vms }
}
function Get-VMHost([Parameter(ValueFromPipeline)] $Location) { $world.hosts }
function Get-Stat($Entity, $Stat, $Start, $IntervalMins) {
  foreach ($vm in $Entity) {
    $time = [datetime]'2026-03-02'
    foreach ($value in $vm.Loads) {
      $time = $time.AddMinutes($IntervalMins)
      [pscustomobject]@{ Entity = $vm.Name; Timestamp = $time; Value = $value; Unit = 'MHz'; Instance = '' }
    }
    [pscustomobject]@{ Entity = $vm.Name; Timestamp = $time; Value = 1; Unit = 'MHz'; Instance = '0' }
  }
}
function Move-VM {
  [CmdletBinding(SupportsShouldProcess)] param($VM, $Destination)
  Ask Move-VM $VM.Name $Destination.Name
}
