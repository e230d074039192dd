/** Frames between a host and its enclave: a version byte, a length in four bytes, then that much JSON. */
import type { Duplex } from 'node:stream'
import { InvalidInputError, messageOf, Refusal } from '../errors.ts'

/** The most JSON in a frame: room for a dispute of two transactions, in hex, that each fill a block. */
export const maxFrameBytes = 16 << 20

const version = 1
const headerBytes = 5
/** Parsed, a value can take fifty times its bytes. The largest honest message has about 5,000. */
const maxValues = 50_000

function checkSize(length: number): void {
  if (length > maxFrameBytes) throw new Refusal('limit', `the message is larger than ${maxFrameBytes} bytes`)
}

function parseBody(body: Buffer): unknown {
  let values = 0
  for (const mark of '[{,') {
    const byte = mark.charCodeAt(0)
    for (let at = body.indexOf(byte); at >= 0; at = body.indexOf(byte, at + 1)) {
      if (++values > maxValues) throw new Refusal('limit', `the message has more than ${maxValues} values`)
    }
  }
  try {
    return JSON.parse(body.toString())
  } catch {
    // The parser's own message quotes the text, which may hold credentials.
    throw new InvalidInputError('the message is not JSON')
  }
}

/** A message as a frame. */
export function encodeFrame(message: object): Buffer {
  const body = Buffer.from(JSON.stringify(message))
  checkSize(body.length)
  const header = Buffer.alloc(headerBytes, version)
  header.writeUInt32BE(body.length, 1)
  return Buffer.concat([header, body])
}

/** One end of a connection. It reads no more than it is asked for, so a peer that floods it only waits. */
export class Channel {
  readonly #stream: Duplex
  readonly #chunks: AsyncIterator<Buffer>
  #rest: Buffer = Buffer.alloc(0)
  #inStep = true

  /** False while a message is half read, and so for good after one that was refused by its header. */
  get inStep(): boolean {
    return this.#inStep
  }

  constructor(stream: Duplex) {
    // An error shows itself at the next read.
    this.#stream = stream.on('error', () => {})
    this.#chunks = stream[Symbol.asyncIterator]()
  }

  send(message: object): void {
    this.#stream.write(encodeFrame(message))
  }

  /** The next message. `admit` sees its length first, and may throw. Calls must not overlap. */
  async receive(admit?: (length: number) => void): Promise<unknown> {
    this.#inStep = false
    const header = await this.#take(headerBytes)
    if (header[0] !== version)
      throw new InvalidInputError(
        `the message is of version ${header[0]}, and only ${version} is spoken here`,
      )
    const length = header.readUInt32BE(1)
    checkSize(length)
    admit?.(length)
    const body = await this.#take(length)
    this.#inStep = true
    return parseBody(body)
  }

  /** Waits for the first byte of another message. False if the connection ends instead. */
  async hasMore(): Promise<boolean> {
    if (this.#rest.length === 0) this.#rest = await this.#next().catch(() => this.#rest)
    return this.#rest.length > 0
  }

  /** Ends this side, and drops what the peer still sends until it ends too. A close would cut its write, and lose it our reply. */
  async finish(): Promise<void> {
    this.#stream.end()
    try {
      while (!(await this.#chunks.next()).done);
    } catch {
      // The peer is gone either way.
    }
  }

  async #take(length: number): Promise<Buffer> {
    const bytes = Buffer.alloc(length)
    for (let filled = 0; filled < length; ) {
      if (this.#rest.length === 0) this.#rest = await this.#next()
      const copied = this.#rest.copy(bytes, filled)
      this.#rest = this.#rest.subarray(copied)
      filled += copied
    }
    return bytes
  }

  async #next(): Promise<Buffer> {
    const { done, value } = await this.#chunks.next().catch((cause) => {
      throw new Refusal('unavailable', `the enclave's connection failed: ${messageOf(cause)}`, { cause })
    })
    if (done) throw new Refusal('unavailable', "the enclave's connection closed early")
    return value
  }
}
