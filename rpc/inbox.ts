import type { Endpoint } from './endpoint.ts'

const maxUnread = 1000

type Message = ReturnType<Endpoint['read']>

/** A WebSocket to a node, read one message at a time. */
export interface Stream {
  send(message: object): void
  /** The next message. Once there are no more, it throws why the socket ended. */
  next(): Promise<Message>
  close(): void
}

/** What a socket has received and nobody has read yet. */
export class Inbox {
  readonly #endpoint: Endpoint
  readonly #unread: Uint8Array[] = []
  #ended: unknown
  #wake = (): void => {}

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint
  }

  /** Keeps a message, and says whether there is room for more. */
  add(bytes: Uint8Array): boolean {
    this.#wake()
    return this.#unread.push(bytes) < maxUnread
  }

  /** Notes why no more will come. The first cause stands. */
  end(why: unknown): void {
    this.#ended ??= why
    this.#wake()
  }

  /** See {@link Stream.next}. `onEmpty` runs before each wait. */
  async next(onEmpty?: () => void): Promise<Message> {
    for (;;) {
      const bytes = this.#unread.shift()
      if (bytes) return this.#endpoint.read(bytes)
      if (this.#ended) throw this.#ended
      onEmpty?.()
      await new Promise<void>((resolve) => {
        this.#wake = resolve
      })
    }
  }
}
