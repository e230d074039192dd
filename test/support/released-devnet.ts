/** A devnet that is all the first release's, whose nodes can be upgraded one by one. */
import { dirname } from 'node:path'
import { openNode } from '../../devnet/node.ts'
import { importReleased } from './release.ts'
import { scratch } from './scratch.ts'

export async function startReleasedDevnet() {
  const released = await (await importReleased('devnet/devnet.js')).startDevnet({ directory: scratch() })
  const upgraded: any[] = []
  return {
    ...released,
    /** Stops a node, and starts today's build on its config, keys and data as they lie. */
    async upgrade({ name, keys, config, configFile, stop }) {
      await stop()
      const node = openNode({ name, keys, config, directory: dirname(configFile) })
      upgraded.push(node)
      await node.start()
      await node.ready()
      return node
    },
    stop: () => Promise.all([released, ...upgraded].map((part) => part.stop())),
  }
}
