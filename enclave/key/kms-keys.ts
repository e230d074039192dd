import { checkAttester } from '../../protocol/enclave/attested.ts'
import { type AwsCredentials, homeOf } from '../../protocol/enclave/kms.ts'
import type { KmsKey, ResultOf } from '../../protocol/enclave/messages.ts'
import { arnHashOf } from '../../protocol/enclave/statement.ts'
import { InvalidInputError, messageOf, Refusal } from '../../protocol/errors.ts'
import type { ProvenRead } from '../../protocol/light-client/storage-proof.ts'
import { readExpiry } from '../../protocol/registry/layout.ts'
import type { Self } from '../self.ts'
import { Kms } from './kms.ts'
import { LostKeyError } from './kms-errors.ts'

interface Aws {
  region: string
  account: string
  credentials: AwsCredentials
}
type Outcome = { keyArn: string } | { lost: string }

/** The KMS key for an identity. It is billed and can never be deleted, so no request that is repeated makes another. */
export class KmsKeys {
  readonly #self: Self
  #turn: Promise<unknown> = Promise.resolve()
  #last?: { home: string; attempt: string; outcome: Outcome }

  constructor(self: Self) {
    this.#self = self
  }

  /** Creates the key, with an attestation by which any later enclave knows it for one of ours. */
  async create(params: Aws & { attempt: string }): Promise<ResultOf<'createKey'>> {
    const outcome = await this.#once(params, params.attempt)
    if ('lost' in outcome) return outcome
    const { keyArn } = outcome
    try {
      return { kmsKey: { keyArn, attestation: this.#self.attest('kms-key', { arnHash: arnHashOf(keyArn) }) } }
    } catch (error) {
      // A refusal would tell the host that no key was made.
      return { lost: `KMS made ${keyArn}, but ${messageOf(error)}` }
    }
  }

  /** The key to seal under: the host's, if a listed version created it, since any other has an unknown past. */
  async arnFor(params: Aws & { kmsKey?: KmsKey }, read: ProvenRead): Promise<string> {
    if (!params.kmsKey) {
      const outcome = await this.#once(params, 'init')
      if ('keyArn' in outcome) return outcome.keyArn
      throw new Refusal('conflict', `${outcome.lost}: this enclave tries no other key until it is restarted`)
    }
    const { keyArn, attestation } = params.kmsKey
    const said = this.#self.recall('kms-key', attestation)
    if (said.arnHash !== arnHashOf(keyArn))
      throw new InvalidInputError('the KMS key is not the one that its attestation vouches for')
    checkAttester(said, await readExpiry(read, said.pcr0))
    const { region, account } = homeOf(keyArn)
    if (region === params.region && account === params.account) return keyArn
    throw new Refusal('conflict', `${keyArn} is not in the account ${params.account} in ${params.region}`)
  }

  /** In turn, so that a host that gave up waiting and asks again learns how its first request ended. */
  #once({ region, account, credentials }: Aws, attempt: string): Promise<Outcome> {
    const home = `${region} ${account}`
    const done = this.#turn.then(async () => {
      const last = this.#last
      if (last?.home === home && ('keyArn' in last.outcome || last.attempt === attempt)) return last.outcome
      const outcome = await new Kms(this.#self, region, credentials).createKey(account).then(
        (keyArn) => ({ keyArn }),
        (error) =>
          error instanceof LostKeyError ? { lost: error.message.slice(0, 400) } : Promise.reject(error),
      )
      this.#last = { home, attempt, outcome }
      return outcome
    })
    this.#turn = done.catch(() => {})
    return done
  }
}
