-- Prints the time and the height of each frame as mpv shows it.
local has_started = false
mp.register_event("playback-restart", function() has_started = true end)
mp.observe_property("time-pos", "number", function(_, time)
    if has_started and time then
        io.write(string.format("frame %f %d\n", time, mp.get_property_number("height", 0)))
        io.flush()
    end
end)
