/** The methods that the server itself offers. */
import { z } from 'zod'
import { defineMethod } from '../protocol/api/method.ts'
import * as schema from '../protocol/schema.ts'

/** OpenRPC's service discovery. */
export const discover = defineMethod({
  name: 'rpc.discover',
  summary: "The OpenRPC document of this node's methods. The public scope sees only its own.",
  scope: 'public',
  params: z.strictObject({}),
  result: z.looseObject({
    openrpc: z.string(),
    info: z.object({ title: z.string(), version: z.string() }),
    methods: z.array(z.looseObject({ name: z.string() })),
  }),
})

/** How a browser gets a token that is safe to keep. */
export const session = defineMethod({
  name: 'auth.session',
  summary:
    "A read-only token that expires. It also ends with the caller's token, and never outlasts the caller's session.",
  scope: 'read',
  params: z.strictObject({ hours: schema.integer(1, 720).default(12) }),
  result: z.object({ token: z.string(), expiry: schema.unixTime }),
})
