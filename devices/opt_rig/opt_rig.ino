// An OPT bench on an Arduino Uno, with step and direction drivers such as those of a CNC shield.
// Upload it with the Arduino IDE, then run `opt-scope setup`, which recognises it. Each command is a line, at 9600 baud.
//
//   R+40, R-40, R=40   move by, or to, that many steps   "ok" at once, and "R done" on arrival
//   R?                 ask the count                     "R at 40"
//                      R turns, X and Y centre, and Z lifts
//   V12.5              turn at so many steps a second
//   T-3.5 10.2 400     pulse the camera at that count of R, and after each further 10.2 steps, 400 times
//   W8 9 10 11         R is a four-wire motor, such as a 28BYJ-48 on a ULN2003, with IN1 to IN4 on these pins
//                      It then counts half-steps, and a lamp on one of those pins is refused
//   S                  stop every motor                  "stopped"
//   L2 1, L2 0         switch lamp 1, 2 or 3             "lamp set"
//   P2 40              light a lamp at so many per cent  "lamp set"
//   F3                 turn the filter wheel to a slot   "filter 3" on arrival
//
// The motors have no ramps and no home switches. Keep the speeds low enough for them to start from rest, and turn the
// filter wheel to its first slot before you connect.

struct Motor {
  char letter;
  uint8_t stepPin, directionPin;
  float stepsPerSecond;
  long count, target;
  bool moving;
  unsigned long lastStepUs, periodUs;
};

Motor motors[] = {{'R', 12, 13, 680}, {'X', 2, 5, 2000}, {'Y', 3, 6, 2000}, {'Z', 4, 7, 1000}, {'F', A0, A1, 1000}};
const uint8_t ENABLE_PIN = 8;  // low enables the drivers
const uint8_t LAMP_PINS[] = {9, 10, 11};
const uint8_t TRIGGER_PIN = A3;
const long FILTER_SLOTS = 6, FILTER_STEPS_PER_TURN = 3200;

Motor &rotor = motors[0], &wheel = motors[4];
long slot = 1;
uint8_t coilPins[4];  // all 0 while R has a step and direction driver
float firstPulse, pulseSpacing;
long pulsesWanted, pulsesSent;
char line[48];
uint8_t length;

void pulse(uint8_t pin, unsigned int us) {
  digitalWrite(pin, HIGH);
  delayMicroseconds(us);
  digitalWrite(pin, LOW);
}

// Each coil is on for three half-steps in eight, and shares the first and the last with a neighbour.
void energiseCoils() {
  for (uint8_t coil = 0; coil < 4; coil++) digitalWrite(coilPins[coil], ((rotor.count - 2 * coil + 1) & 7) < 3);
}

bool hasCoils(Motor &motor) { return &motor == &rotor && coilPins[0]; }

void start(Motor &motor, long target) {
  if (!hasCoils(motor)) digitalWrite(motor.directionPin, target > motor.count);
  motor.target = target;
  motor.moving = true;
  motor.periodUs = 1e6 / motor.stepsPerSecond;
  motor.lastStepUs = micros();
}

void triggerIfDue() {
  float beyond = rotor.count - (firstPulse + pulsesSent * pulseSpacing);
  if (pulsesSent < pulsesWanted && (pulseSpacing > 0 ? beyond : -beyond) >= -0.5) {
    pulse(TRIGGER_PIN, 100);
    pulsesSent++;
  }
}

void announceArrival(Motor &motor) {
  if (&motor == &wheel) {
    Serial.print(F("filter "));
    Serial.println(slot);
  } else {
    Serial.print(motor.letter);
    Serial.println(F(" done"));
  }
}

void advance(Motor &motor) {
  if (motor.count == motor.target) {
    motor.moving = false;
    announceArrival(motor);
    return;
  }
  unsigned long waitedUs = micros() - motor.lastStepUs;
  if (waitedUs < motor.periodUs) return;
  // The pace is kept, unless that would take a burst of steps.
  motor.lastStepUs += waitedUs < 2 * motor.periodUs ? motor.periodUs : waitedUs;
  motor.count += motor.target > motor.count ? 1 : -1;
  if (hasCoils(motor)) {
    energiseCoils();
  } else {
    pulse(motor.stepPin, 3);
  }
  if (&motor == &rotor) triggerIfDue();
}

// Whether all of the text is a whole number.
bool readNumber(const char *text, long &number) {
  char *end;
  number = strtol(text, &end, 10);
  return end != text && !*end;
}

bool obeyMotor(Motor &motor) {
  long number;
  if (!strcmp(line + 1, "?")) {
    Serial.print(motor.letter);
    Serial.print(F(" at "));
    Serial.println(motor.count);
    return true;
  }
  bool absolute = line[1] == '=';
  if (!(absolute || line[1] == '+' || line[1] == '-') || !readNumber(line + 1 + absolute, number)) return false;
  start(motor, absolute ? number : motor.count + number);
  Serial.println(F("ok"));
  return true;
}

bool obeyLamp() {
  long number;
  if (line[1] < '1' || line[1] > '3' || line[2] != ' ' || !readNumber(line + 3, number)) return false;
  long percent = line[0] == 'P' ? number : 100 * (number != 0);
  uint8_t pin = LAMP_PINS[line[1] - '1'];
  if (percent < 0 || percent > 100 || memchr(coilPins, pin, sizeof coilPins)) return false;
  analogWrite(pin, (255 * percent + 50) / 100);
  Serial.println(F("lamp set"));
  return true;
}

bool obeyWires() {
  uint8_t pins[4];
  char *rest = line + 1;
  for (uint8_t &pin : pins) {
    long number = strtol(rest, &rest, 10);
    if (number < 2 || number >= NUM_DIGITAL_PINS) return false;  // 0 and 1 are the serial line
    pin = number;
  }
  if (*rest) return false;
  memcpy(coilPins, pins, sizeof pins);
  for (uint8_t pin : coilPins) pinMode(pin, OUTPUT);
  energiseCoils();
  return true;
}

bool obey() {
  long number;
  char *rest;
  for (Motor &motor : motors)
    if (line[0] == motor.letter && &motor != &wheel) return obeyMotor(motor);
  if (line[0] == 'V' && atof(line + 1) > 0) {
    rotor.stepsPerSecond = atof(line + 1);
  } else if (line[0] == 'T') {
    firstPulse = strtod(line + 1, &rest);
    pulseSpacing = strtod(rest, &rest);
    pulsesSent = 0;
    return readNumber(rest, pulsesWanted);
  } else if (!strcmp(line, "S")) {
    for (Motor &motor : motors) motor.moving = false;
    Serial.println(F("stopped"));
  } else if (line[0] == 'L' || line[0] == 'P') {
    return obeyLamp();
  } else if (line[0] == 'W') {
    return obeyWires();
  } else if (line[0] == 'F' && readNumber(line + 1, number) && number >= 1 && number <= FILTER_SLOTS) {
    slot = number;
    start(wheel, (slot - 1) * FILTER_STEPS_PER_TURN / FILTER_SLOTS);
  } else {
    return false;
  }
  return true;
}

void receive(char letter) {
  if (letter != '\n' && letter != '\r') {
    if (length < sizeof line - 1) line[length++] = letter;
    return;
  }
  line[length] = 0;
  if (length && (length == sizeof line - 1 || !obey())) {
    Serial.print(F("error: what is "));
    Serial.println(line);
  }
  length = 0;
}

void setup() {
  for (Motor &motor : motors) {
    pinMode(motor.stepPin, OUTPUT);
    pinMode(motor.directionPin, OUTPUT);
  }
  for (uint8_t pin : LAMP_PINS) pinMode(pin, OUTPUT);
  pinMode(TRIGGER_PIN, OUTPUT);
  pinMode(ENABLE_PIN, OUTPUT);
  Serial.begin(9600);
  Serial.println(F("OPT rig ready"));
}

void loop() {
  if (Serial.available()) receive(Serial.read());
  for (Motor &motor : motors)
    if (motor.moving) advance(motor);
}
