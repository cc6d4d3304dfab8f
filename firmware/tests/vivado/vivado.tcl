# A stand-in for `vivado -mode batch -source FILE`, with a model of the block design.
#
# Like Vivado it gives nothing for a name that it cannot find. Unlike Vivado it refuses unequal
# widths and open inputs. Whether a deleted cell takes its nets along is set by KEEP_LOOSE_NETS.

set pins {}     ;# name -> direction and width
set net_of {}   ;# pin -> net
set polarity {} ;# reset pin -> ACTIVE_HIGH or ACTIVE_LOW
set optional {} ;# inputs that have a default
set files {}
set settings {}
set nets_made 0

# `lane:16` is a pin of 16 bits.
proc cell {name inputs outputs} {
  foreach direction {I O} list [list $inputs $outputs] {
    foreach pin $list {
      lassign [split $pin:1 :] pin width
      dict set ::pins $name/$pin [list $direction $width]
    }
  }
}

proc loud {arguments} { lsearch -all -inline -not -exact $arguments -quiet }
proc on_net {net} { dict keys [dict filter $::net_of value $net] }

proc get_bd_cells {args} {
  lassign [loud $args] name
  if {[llength [dict keys $::pins $name/*]]} { return $name }
}

proc get_bd_pins {args} {
  lassign [loud $args] name net
  if {$name eq "-of_objects"} { return [on_net $net] }
  dict keys $::pins $name
}

proc get_bd_nets {args} {
  dict values [dict filter $::net_of key [lindex [loud $args] 1]]
}

proc connect_bd_net {a b} {
  if {[lindex [dict get $::pins $a] 1] != [lindex [dict get $::pins $b] 1]} {
    error "$a and $b differ in width"
  }
  set nets [concat [get_bd_nets -of_objects $a] [get_bd_nets -of_objects $b]]
  if {[llength $nets] == 2} { error "$a and $b are both connected already" }
  set net [lindex [concat $nets net[incr ::nets_made]] 0]
  dict set ::net_of $a $net
  dict set ::net_of $b $net
  if {[llength [outputs_on $net]] > 1} { error "$a and $b are driven twice" }
}

proc outputs_on {net} {
  lmap pin [on_net $net] { expr {[lindex [dict get $::pins $pin] 0] eq "O" ? $pin : [continue]} }
}

proc disconnect_bd_net {net pin} {
  if {[dict get $::net_of $pin] ne $net} { error "$pin is not on $net" }
  dict unset ::net_of $pin
}

proc delete_bd_objs {name} {
  foreach pin [on_net $name] { dict unset ::net_of $pin }
  foreach pin [dict keys $::pins $name/*] {
    set net [get_bd_nets -of_objects $pin]
    dict unset ::pins $pin
    dict unset ::net_of $pin
    if {!$::env(KEEP_LOOSE_NETS) && [llength [on_net $net]] == 1} { delete_bd_objs $net }
  }
}

# The ports come from the Verilog. A reset that does not declare its polarity is active low.
proc create_bd_cell {-type type -reference module name} {
  set file [open [get_files $module.v]]
  set level ACTIVE_LOW
  while {[gets $file line] >= 0} {
    regexp {X_INTERFACE_PARAMETER = "POLARITY (\w+)"} $line -> level
    if {[regexp {^ *(in|out)put wire (?:\[(\d+):0\] )?(\w+)} $line -> way top port]} {
      set pin $port:[expr {$top eq "" ? 1 : $top + 1}]
      if {$way eq "in"} { cell $name $pin {} } else { cell $name {} $pin }
      if {[regexp {rst|reset} $port]} { dict set ::polarity $name/$port $level }
      set level ACTIVE_LOW
    }
  }
  close $file
}

proc validate_bd_design {} {
  dict for {pin facts} $::pins {
    if {[lindex $facts 0] eq "O"} continue
    set driver [outputs_on [get_bd_nets -of_objects $pin]]
    if {$driver eq "" && $pin ni $::optional} { error "nothing drives $pin" }
    if {[dict exists $::polarity $pin] && [dict get $::polarity $pin] ne [dict get $::polarity $driver]} {
      error "$pin and $driver differ in polarity"
    }
  }
}

proc add_files {args} {
  foreach path [lindex $args end] {
    if {![file isfile $path]} { error "$path does not exist" }
    dict set ::files [file tail $path] [file normalize $path]
  }
}

proc get_files {pattern} { join [dict values [dict filter $::files key $pattern]] }
proc remove_files {args} { dict unset ::files [file tail [lindex $args end]] }
proc update_compile_order {args} {}
proc get_runs {name} { return $name }
proc current_project {} { return project }
proc current_bd_design {args} { if {[dict size $::pins]} { return system } }
proc get_property {name object} { dict get $::project $name }

proc set_property {name value object} {
  if {$object eq ""} { error "set_property $name has no object" }
  lappend ::settings "[file tail $object] $name $value"
}

# For the tests to read: each input's driver, the project's files, and the properties set.
proc dump {path} {
  set file [open $path w]
  dict for {pin facts} $::pins {
    if {[lindex $facts 0] eq "I"} {
      puts $file "input $pin [outputs_on [get_bd_nets -of_objects $pin]]"
    }
  }
  foreach name [dict keys $::files] { puts $file "file $name" }
  foreach setting $::settings { puts $file "property $setting" }
  close $file
}

if {[lrange $argv 0 2] ne "-mode batch -source"} { error "unexpected arguments: $argv" }
if {[catch {source [lindex $argv 3]} message]} {
  puts "$message\nINFO: Exiting Vivado"
  exit 1
}
