# A stand-in for a simulator: the level of a tank that fills at a steady rate and drains
# through a hole. It reads lines of `name = value` and writes levels.csv.
$2 == "=" { input[$1] = $3 + 0 }

END {
    level = input["level"]
    steps = 50
    print "minute,level" > "levels.csv"
    for (minute = 1; minute <= input["minutes"]; minute++) {
        for (step = 0; step < steps; step++) {
            level += (input["inflow"] - input["drain"] * sqrt(level)) / steps
            if (level < 0) {
                print "the tank ran dry in minute " minute > "/dev/stderr"
                exit 1
            }
        }
        printf "%d,%.17g\n", minute, level > "levels.csv"
    }
}
