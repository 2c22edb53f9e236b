// The outlet temperature of a coking furnace, whose dead time is nearly as long as its time constant.
// Five controllers each have a furnace of their own, so that they can be compared.

TYPE Heater : STRUCT
    temperature : LREAL;    // at the outlet [C]
    temperature_ok : BOOL;
    fuel : LREAL := 50.0;   // valve opening [%]
END_STRUCT END_TYPE

VAR_GLOBAL RETAIN
    setpoint : LREAL := 495.0;  // [C]
END_VAR

VAR_GLOBAL
    manual : BOOL;              // each valve stays where it is
    imc, cohen_coon, fuzzy, predictive, dmc : Heater;
END_VAR

PROGRAM Comparison
VAR CONSTANT
    // All that the controllers know of the furnace.
    GAIN : LREAL := 1.0;        // [C/%]
    LAG : LREAL := 350.0;       // [s]
    DELAY : LREAL := 300.0;     // [s]
END_VAR
VAR
    imc_rule : TUNE_IMC;
    cohen_coon_rule : TUNE_COHEN_COON;
    imc_pid, cohen_coon_pid : PID_VEL := (U0 := 50.0, U_MIN := 0.0, U_MAX := 100.0);
    dmc_pid : DMC_PID := (U0 := 50.0, U_MIN := 0.0, U_MAX := 100.0);

    // The rules are spread over errors of 1.5 C, and over changes of 0.1 C a sample.
    fuzzy_pid, predictive_pid : FUZZY_PID := (U0 := 50.0, U_MIN := 0.0, U_MAX := 100.0,
                                              KE := 2.0, KEC := 30.0);
END_VAR
    imc_rule(GAIN := GAIN, LAG := LAG, DELAY := DELAY, LAMBDA := 420.0);
    imc_pid(SP := setpoint, PV := imc.temperature, KP := imc_rule.KP, TI := imc_rule.TI, TD := imc_rule.TD,
            MANUAL := manual OR NOT imc.temperature_ok, U_MAN := imc.fuel, U => imc.fuel);

    cohen_coon_rule(GAIN := GAIN, LAG := LAG, DELAY := DELAY);
    cohen_coon_pid(SP := setpoint, PV := cohen_coon.temperature,
                   KP := cohen_coon_rule.KP, TI := cohen_coon_rule.TI, TD := cohen_coon_rule.TD,
                   MANUAL := manual OR NOT cohen_coon.temperature_ok, U_MAN := cohen_coon.fuel,
                   U => cohen_coon.fuel);

    // The nominal gains are those of a cautious IMC, with a lambda of 900 s.
    fuzzy_pid(SP := setpoint, PV := fuzzy.temperature, KP := 0.4762, KI := 0.00095, KD := 50.0,
              SCALE_KP := 0.5, SCALE_KI := 0.0002, SCALE_KD := 10.0,
              MANUAL := manual OR NOT fuzzy.temperature_ok, U_MAN := fuzzy.fuel, U => fuzzy.fuel);

    // The predictor takes the dead time out of the loop, so all the gains can be four times as high.
    predictive_pid(SP := setpoint, PV := predictive.temperature, KP := 1.9048, KI := 0.0038, KD := 200.0,
                   SCALE_KP := 2.0, SCALE_KI := 0.0008, SCALE_KD := 40.0,
                   HORIZON := 19, GAIN := GAIN, LAG := LAG, DELAY := DELAY,
                   MANUAL := manual OR NOT predictive.temperature_ok, U_MAN := predictive.fuel,
                   U => predictive.fuel);

    dmc_pid(SP := setpoint, PV := dmc.temperature, GAIN := GAIN, LAG := LAG, DELAY := DELAY,
            MANUAL := manual OR NOT dmc.temperature_ok, U_MAN := dmc.fuel, U => dmc.fuel);
END_PROGRAM

CONFIGURATION furnace
    RESOURCE controller ON PLC
        TASK control(INTERVAL := T#30s, PRIORITY := 1);
        PROGRAM main WITH control : Comparison;
    END_RESOURCE
END_CONFIGURATION
