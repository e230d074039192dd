/** Writes a result, as JSON, to standard output. */
export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, null, 2)}\n`)
}

/** Text from outside cannot move the cursor or recolour the terminal. */
function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, '\uFFFD')
}

/** Writes a line of a result to standard output. */
export function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`)
}

/** Writes a result as a name and its value on each line. */
export function printFields(fields: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(fields)) print(`${name.padEnd(16)} ${value}`)
}

/** Writes a line of progress, or a refusal, to standard error. */
export function tell(text: string): void {
  process.stderr.write(`${printable(text)}\n`)
}
